"""Copies of Gmsh's scripts that can only describe a mesh, and neither run nor write anything.

Gmsh never opens the user's own scripts. It gets copies without comments, which it cannot split
into words in another way than the check does, and which name only other such copies.
"""

import re
from pathlib import Path

from ...support.errors import InputError
from ...support.text import decode, read_bytes
from .includes import Includes

# Gmsh knows these by their ending or their start. It runs any other file as a script or a program.
_DATA = r"\.(step|stp|iges|igs|brep|stl|ply|off|wrl|unv|cgns|vtk|mesh|med|bdf|nas)"
_MSH_STARTS = (b"$MeshFormat", b"$Comments", b"$NOD", b"$PostFormat", b"$View")
_SCRIPTS = (".geo", ".geo_unrolled", ".pos", ".opt")

_STRING_OR_COMMENT = re.compile(r"""(?s)"[^"]*"?|'[^']*'?|//[^\n]*|/\*.*?(?:\*/|\Z)""")
_LONGEST_STRING = 1023  # Gmsh takes the rest of a longer one for commands.
_PADDING = " " * 8  # While it skips a branch, Gmsh overlooks a quote this close behind a word.

# The rest are patterns for a statement as `_outline` gives it. First, all that can start a text.
_TEXT = (
    r'(?:"\d+"|(?:Str(?:Cat|Choice|Prefix|Relative|Replace|Sub)?|Sprintf|N2S|Name(?:ToString|Struct)'
    r"|Get(?:Env|ForcedStr|String|StringValue)|DefineString|UpperCase|LowerCase(?:In)?|Today"
    r"|Current(?:Dir|Directory|FileName)|(?:Absolute|FixRelative)Path|(?:Dir|Code)Name"
    r"|GmshExecutableName|OnelabAction)\b)"
)
_MAY_TAKE_TEXT = r'=|"\d+"|View|Macro|Function|Call|Show|Hide|SetName|OptimizeMesh'
_TEXT_OPTIONS = (
    r"(Field|View|Geometry|PostProcessing)( \(\))? \. \w+"
    r"|General \. (GraphicsFont\w*|Axes\w+|NumberFormat|FltkTheme|RecentFile\d)"
)
_FIELDS = (
    r"Attractor(AnisoCurve)?|Ball|BoundaryLayer|Box|Constant|Curvature|Cylinder|Distance|Extend"
    r"|Frustum|Gradient|IntersectAniso|Laplacian|LonLat|(MathEval|Min)(Aniso)?|Max(EigenHessian)?"
    r"|Mean|Octree|Param|PostView|Restrict|Structured|Threshold"
)
# These act though no text need follow, or make the name of a command out of a text.
_ACTS = (
    r"\b(Plugin|OnelabRun|S2N|StringToName)\b|\bPrintf \(\) >"
    r"|\b(Save|SendToServer|SystemCall|Include|Merge) \w"
)

_INCLUDE = re.compile(r'\b(Include|Merge|MergeWithBoundingBox)\s*"(\d+)"\s*$')
_NAME = r"(?:[^;()\[\]]|[(\[](?:[^;()\[\]]|[(\[][^;()\[\]]*[)\]])*[)\]])+"
_NAMES_READ = re.compile(
    rf"(\b(?:ShapeFromFile|ListFromFile|FileExists)\s*[(\[]|\]\s*\.\s*FileName\s*=)({_NAME})"
)


def harmless_copy(path: Path, scratch: Path) -> tuple[Path, dict[Path, Path]]:
    """A file in `scratch` that gives Gmsh the same mesh, and the original of each copy there.

    Raises if a script would do more than describe the mesh.
    """
    copies = _Copies(path, scratch)
    return copies.merged(path), copies.originals


class _Copies:
    def __init__(self, main: Path, scratch: Path) -> None:
        self._main, self._scratch, self._includes = main, scratch, Includes()
        self.originals: dict[Path, Path] = {}

    def merged(self, path: Path) -> Path:
        """The copy of a file that Gmsh opens by its kind. Gmsh then reads any NAME.opt too."""
        ending = path.suffix.lower()
        if read_bytes(path).startswith(_MSH_STARTS):
            copy = self._link(path, ".msh")
        elif ending in _SCRIPTS:
            copy = self._script(path)
        elif re.fullmatch(_DATA, ending):
            copy = self._link(path, ending)
        else:
            raise _refusal(f"{path.name} is merged, and is no known kind of geometry or mesh.")
        if (options := Path(f"{path}.opt")).exists():
            Path(f"{copy}.opt").symlink_to(self._included("Include", options))
        return copy

    def _included(self, command: str, path: Path) -> Path:
        if not path.exists():  # That is no error in a branch that is not taken.
            return self._new_name(path, ".geo")
        with self._includes.reading(path):
            return self._script(path) if command == "Include" else self.merged(path)

    def _script(self, path: Path) -> Path:
        """A checked copy, in which the lines keep their numbers."""
        strings = [f'"{self._link(path.parent, "")}/"', '"/"']
        code = _without_strings(decode(read_bytes(path), path).replace("\0", " "), strings)
        code = _reading_from_folder(code)
        if path == self._main:  # Gmsh has yet to save the mesh.
            code = re.sub(r"\bExit\b[^;]*;", "Abort;", code)
        for statement in re.finditer(r"[^;]+", code):
            include = _INCLUDE.search(statement[0])
            if not _is_harmless(statement[0][: include.start()] if include else statement[0]):
                line = code[: statement.end()].rstrip().count("\n") + 1
                words = " ".join(_with_strings(statement[0], strings).split())
                raise _refusal(
                    f"line {line} of {path.name} could run a program, write a file, or include a "
                    f"file whose name is computed: {words[:80]};"
                )
            if include:
                other = path.parent / strings[int(include[2])][1:-1]
                strings[int(include[2])] = f'"{self._included(include[1], other)}"'
        copy = self._new_name(path, ".geo")
        # Without a line break at the end, Gmsh drops most of the last line.
        copy.write_text(_with_strings(code, strings) + "\n", encoding="utf-8")
        return copy

    def _link(self, path: Path, ending: str) -> Path:
        link = self._new_name(path, ending)
        link.symlink_to(path.absolute())
        return link

    def _new_name(self, original: Path, ending: str) -> Path:
        copy = self._scratch / f"{len(self.originals)}-copy{ending}"
        self.originals[copy] = original
        return copy


def _without_strings(text: str, strings: list[str]) -> str:
    """The code without comments, and with "7" for the string that it adds as `strings[7]`."""

    def replacement(found: re.Match[str]) -> str:
        breaks = "\n" * found[0].count("\n")
        if found[0].startswith("/"):
            return f" {breaks}"
        quote, body = found[0][0], found[0][1:].removesuffix(found[0][0]).replace("\n", " ")
        if len(body.encode()) > _LONGEST_STRING:
            raise InputError(f"a text in it is too long, or lacks its end: {quote}{body[:40]}")
        strings.append(f"{quote}{body}{quote}")
        return f'"{len(strings) - 1}"{breaks}'

    return _STRING_OR_COMMENT.sub(replacement, text)


def _with_strings(code: str, strings: list[str]) -> str:
    return re.sub(r'"(\d+)"', lambda found: _PADDING + strings[int(found[1])], code)


def _reading_from_folder(code: str) -> str:
    """Put string 0, the script's folder, before names of data that do not start with string 1."""
    code = re.sub(r"\bCurrentDir(ectory)?\b", '"0"', code)
    return _NAMES_READ.sub(r'\1StrChoice(StrCmp(StrSub(\2,0,1),"1"),StrCat("0",\2),\2)', code)


def _is_harmless(statement: str) -> bool:
    """Whether all that takes a text, and any field that is made, is known to be harmless."""
    outline = _outline(statement)
    found = {
        _MAY_TAKE_TEXT: re.findall(rf"(\S+) (?={_TEXT})", outline),
        _TEXT_OPTIONS: re.findall(rf"(\S+(?: \(\))? \. \w+) = {_TEXT}", outline),
        _FIELDS: re.findall(r"\bField \(\) = (\w+)", outline),
    }
    return not re.search(_ACTS, outline) and all(
        re.fullmatch(known, words) for known in found for words in found[known]
    )


def _outline(statement: str) -> str:
    """The words and signs between single spaces, with "()" for each pair of brackets of any kind.

    No command can stand within a pair, as it would have to end there with a semicolon.
    """
    tokens, openings = list[str](), list[int]()
    for token in re.findall(r'(?a)"\d+"|\w+|\S', statement):
        if token in ")]}" and openings:
            tokens[openings.pop() :] = ["()"]
            continue
        if token in "([{":
            openings.append(len(tokens))
        tokens.append(token)
    return " ".join(tokens)


def _refusal(cause: str) -> InputError:
    return InputError(
        f"{cause} Reading a mesh runs and writes nothing. If you trust the file, run Gmsh on it "
        "yourself, as in gmsh -3 FILE -o mesh.msh, and give the .msh file."
    )

// An ellipse in a round tank, which moves past it.
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 6};
Disk(2) = {0, 0, 0, 1.5, 0.75};
BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}
Mesh.MeshSizeMax = 1;
Mesh.MeshSizeFromCurvature = 24;

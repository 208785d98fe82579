// A ball in a pipe, as in an open check valve. Lengths are in millimetres.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 12, 0, 0, 2};
Sphere(2) = {5, 0, 0, 1.1};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Mesh.MeshSizeMax = 0.9;
Mesh.MeshSizeFromCurvature = 12;

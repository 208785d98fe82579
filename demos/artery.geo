// An artery of 3 mm with a side branch of 2 mm, in millimetres.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 14, 0, 0, 1.5};
Cylinder(2) = {5, 0, 0, 5, 5, 0, 1};
BooleanUnion{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeMax = 0.5;

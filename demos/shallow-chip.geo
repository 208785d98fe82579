// The floor of a T-junction with a side port on one arm. Channels are 200 microns wide.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -100, 0, 800, 200};
Rectangle(2) = {800, -1500, 0, 200, 2500};
Rectangle(3) = {1000, -900, 0, 400, 200};
BooleanUnion{Surface{1}; Delete;}{Surface{2, 3}; Delete;}
Mesh.MeshSizeMax = 40;

// A T-junction with a side port on each arm. Channels are 200 wide and 100 deep, in microns.
SetFactory("OpenCASCADE");
Box(1) = {0, -100, 0, 800, 200, 100};
Box(2) = {800, -1000, 0, 200, 2000, 100};
Box(3) = {1000, 400, 0, 400, 200, 100};
Box(4) = {1000, -600, 0, 400, 200, 100};
BooleanUnion{Volume{1}; Delete;}{Volume{2:4}; Delete;}
Mesh.MeshSizeMax = 70;

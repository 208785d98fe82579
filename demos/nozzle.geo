// Half the section of a round nozzle, in millimetres. Its axis is the line y = 0.
Point(1) = {0, 0, 0};   Point(2) = {30, 0, 0};  Point(3) = {30, 2, 0};  Point(4) = {28, 2, 0};
Point(5) = {22, 2, 0};  Point(6) = {18, 2, 0};  Point(7) = {6, 5, 0};   Point(8) = {0, 5, 0};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
MeshSize{1, 7, 8} = 0.8;
MeshSize{2:6} = 0.33;

Physical Curve("inlet") = {8};
Physical Curve("outlet") = {2};
Physical Curve("sleeve") = {4};
Physical Curve("walls") = {3, 5, 6, 7};
Physical Surface("fluid") = {1};

// A channel with a step, and an actuator on the floor behind the step.
// Make channel.msh with: gmsh -2 channel.geo
size = 0.15;
Point(1) = {0, 0.5, 0, size};  Point(2) = {1, 0.5, 0, size};  Point(3) = {1, 0, 0, size};
Point(4) = {2.5, 0, 0, size};  Point(5) = {4, 0, 0, size};    Point(6) = {4, 1, 0, size};
Point(7) = {2.5, 1, 0, size};  Point(8) = {1, 1, 0, size};    Point(9) = {0, 1, 0, size};
For i In {1:9}
  Line(i) = {i, i % 9 + 1};
EndFor
Line(10) = {2, 8};
Line(11) = {4, 7};
Curve Loop(1) = {1, 10, 8, 9};      Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 11, 7, -10}; Plane Surface(2) = {2};
Curve Loop(3) = {4, 5, 6, -11};     Plane Surface(3) = {3};

Physical Curve("inlet") = {9};
Physical Curve("outlet") = {5};
Physical Curve("actuator") = {3};
Physical Curve("walls") = {1, 2, 4, 6, 7, 8};
Physical Surface("wake") = {2};
Physical Surface("rest") = {1, 3};

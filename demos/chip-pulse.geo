// A chip seen from the side, in millimetres. A drain leaves its channel before the cells.
h = 0.2;
Point(1) = {0, 0, 0, h}; Point(2) = {2.5, 0, 0, h}; Point(3) = {4.5, 0, 0, h};
Point(4) = {5.5, 0, 0, h}; Point(5) = {5.5, 0.4, 0, h}; Point(6) = {1.2, 0.4, 0, h/2};
Point(7) = {1.2, 1.4, 0, h/2}; Point(8) = {1, 1.4, 0, h/2}; Point(9) = {1, 0.4, 0, h/2};
Point(10) = {0, 0.4, 0, h};
For k In {1:10}
  Line(k) = {k, k % 10 + 1};
EndFor
Curve Loop(1) = {1:10};
Plane Surface(1) = {1};
Physical Curve("pump") = {10}; Physical Curve("outlet") = {4}; Physical Curve("bypass") = {7};
Physical Curve("cells") = {2}; Physical Curve("walls") = {1, 3, 5, 6, 8, 9};
Physical Surface("fluid") = {1};

// Schäfer and Turek's channel. Its cylinder has a slot of 10 degrees at each pole.
r = 0.05; half = 5*Pi/180;
Point(1) = {0, 0, 0, 0.025}; Point(2) = {2.2, 0, 0, 0.06};
Point(3) = {2.2, 0.41, 0, 0.06}; Point(4) = {0, 0.41, 0, 0.025};
Point(5) = {0.2, 0.2, 0};
angles[] = {0, Pi/2 - half, Pi/2 + half, Pi, 3*Pi/2 - half, 3*Pi/2 + half};
For k In {0:5}
  Point(10 + k) = {0.2 + r*Cos(angles[k]), 0.2 + r*Sin(angles[k]), 0, k % 3 ? 0.0045 : 0.009};
EndFor
For k In {0:5}
  Circle(10 + k) = {10 + k, 5, 10 + (k + 1) % 6};
EndFor
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Transfinite Curve{11, 14} = 3;
Curve Loop(1) = {1:4}; Curve Loop(2) = {10:15};
Plane Surface(1) = {1, 2};
Physical Curve("inlet") = {4}; Physical Curve("outlet") = {2}; Physical Curve("walls") = {1, 3};
Physical Curve("jets") = {11, 14}; Physical Curve("cylinder") = {10, 12, 13, 15};
Physical Surface("fluid") = {1};

// A bracket with two bolt holes and a pin hole, in millimetres.
//   gmsh -2 bracket.geo -format msh41 -bin -o bracket.msh
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 1.6;

Rectangle(1) = {0, 0, 0, 160, 100, 12};
holes[] = {18, 18, 18, 82, 142, 24};
For i In {0:2}
  Disk(10 + i) = {holes[2 * i], holes[2 * i + 1], 0, 6};
  Disk(20 + i) = {holes[2 * i], holes[2 * i + 1], 0, 10};
EndFor
BooleanDifference{ Surface{1, 20:22}; Delete; }{ Surface{10:12}; Delete; }
Coherence;

Physical Surface("plate") = Surface{:};
Physical Surface("collars") = {
  Surface In BoundingBox{7, 7, -1, 29, 93, 1}, Surface In BoundingBox{131, 13, -1, 153, 35, 1}};
Physical Curve("bolts") = Curve In BoundingBox{11, 11, -1, 25, 89, 1};
Physical Curve("pin") = Curve In BoundingBox{135, 17, -1, 149, 31, 1};

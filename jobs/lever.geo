// The plate from which lever.toml is cut, in millimetres. To write it again:
//     gmsh -0 lever.geo -o lever.step
SetFactory("OpenCASCADE");

Rectangle(1) = {-20, -20, 0, 155, 115};

// The bores of the pivot, of the link, and of the rod that pulls.
Disk(2) = {0, 0, 0, 8};
Disk(3) = {120, 0, 0, 4};
Disk(4) = {0, 80, 0, 4};
BooleanDifference(5) = {Surface{1}; Delete;}{Surface{2:4}; Delete;};

function mpc = valley
% A made-up grid: two tap changers, a capacitor, a reactor and a DC line.
mpc.version = '2';
mpc.baseMVA = 100;
% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
  1 3  0  0 0   0 1 1 0 220 1 1.05 0.95;
  2 2 30 10 0   0 1 1 0 220 1 1.05 0.95;
  3 1 55 22 0  14 1 1 0 110 1 1.05 0.95;
  4 1 40 17 0 -12 1 1 0 110 1 1.05 0.95;
  5 1 25  9 0   0 1 1 0 110 1 1.05 0.95;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
  1 100 0 80 -50 1 100 1 200 0;
  2  55 0 45 -30 1 100 1  90 10;
];
% from to r x b rateA rateB rateC ratio shift status angmin angmax
mpc.branch = [
  1 2 0.015 0.07 0.04 130 0 0 0    0 1  -25  25;
  1 3 0.006 0.11 0    110 0 0 1    0 1 -360 360;
  2 4 0.007 0.13 0     90 0 0 0.98 0 1 -360 360;
  3 5 0.040 0.12 0.01  60 0 0 0    0 1 -360 360;
  4 5 0.050 0.16 0.01   0 0 0 0    0 1 -360 360;
];
mpc.gencost = [
  2 0 0 3 0.02 18 40;
  2 0 0 3 0.04 16 25;
];
% from to status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1
mpc.dcline = [
  1 5 1 5 4.8 0 0 1 1 0 8 -2 2 -2 2 0.1 0.02;
];

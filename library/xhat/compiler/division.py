"""Floor division and its remainder in LLVM's IR, as exact as Python's.

`graph.NUMERIC` says what each gives. A fused product shows which way a division has rounded.
"""

INTRINSICS = {"llvm.fma.f64": 3, "llvm.floor.f64": 1, "llvm.fabs.f64": 1, "llvm.copysign.f64": 2}

_RATIO = """
define internal double @xhat.ratio(double %a, double %b) nounwind {
  %q = fdiv double %a, %b
  %whole = call double @llvm.floor.f64(double %q)
  %is_whole = fcmp oeq double %q, %whole
  %divides = fcmp one double %b, 0.0
  %doubtful = and i1 %is_whole, %divides
  br i1 %doubtful, label %check, label %done
done:
  ret double %q
check:
  %minus = fneg double %q
  %fused = call double @llvm.fma.f64(double %minus, double %b, double %a)
  %none = fcmp oeq double %q, 0.0
  %rest = select i1 %none, double %a, double %fused
  %sign = call double @llvm.copysign.f64(double 1.0, double %b)
  %share = fmul double %rest, %sign
  %lifted = fcmp olt double %share, 0.0
  %size = call double @llvm.fabs.f64(double %q)
  %less = call double @llvm.fma.f64(double %size, double 0xBCA0000000000001, double %q)
  %lower = fsub double %less, 0x0010000000000000
  %ratio = select i1 %lifted, double %lower, double %q
  %nan_unless_finite = fsub double %a, %a
  %result = fsub double %ratio, %nan_unless_finite
  ret double %result
}"""

_REMAINDER = """
define internal double @xhat.remainder(double %a, double %b, double %q) nounwind {
  %sign = call double @llvm.copysign.f64(double 1.0, double %b)
  %count = call double @llvm.fabs.f64(double %q)
  %huge = fcmp uge double %count, 0x4310000000000000
  br i1 %huge, label %slowly, label %quickly
slowly:
  %left = frem double %a, %b
  %side = fmul double %left, %sign
  %other = fcmp olt double %side, 0.0
  %moved = fadd double %left, %b
  %exact = select i1 %other, double %moved, double %left
  %signed = call double @llvm.copysign.f64(double %exact, double %b)
  ret double %signed
quickly:
  %minus = fneg double %q
  %fused = call double @llvm.fma.f64(double %minus, double %b, double %a)
  %none = fcmp oeq double %q, 0.0
  %rest = select i1 %none, double %a, double %fused
  %along = fmul double %rest, %sign
  %wrong = fcmp ole double %along, 0.0
  %size = call double @llvm.fabs.f64(double %rest)
  %scale = call double @llvm.fabs.f64(double %a)
  %hair = fmul double %scale, 0x3CE0000000000000
  %small = fcmp ole double %size, %hair
  %rounded = and i1 %wrong, %small
  %zero = fmul double %sign, 0.0
  %result = select i1 %rounded, double %zero, double %rest
  ret double %result
}"""

FUNCTIONS = {"ratio": _RATIO, "remainder": _REMAINDER}

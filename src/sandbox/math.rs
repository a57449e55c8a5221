//! The transcendental functions, from the platform or from the `libm` crate.
//!
//! IEEE 754 fixes the results of arithmetic and of square roots, but not of these. The platform's are
//! faster, and their last bits differ between systems. The crate's are the same everywhere.

macro_rules! functions {
    ($($name:ident, $portable:ident($($parameter:ident),+);)*) => {
        /// They have the C calling convention so that native code can call them.
        pub(crate) struct Math {
            $(pub $name: extern "C" fn($($parameter: f64),+) -> f64,)*
        }

        static PLATFORM: Math = Math {
            $($name: {
                extern "C" fn function($($parameter: f64),+) -> f64 {
                    f64::$name($($parameter),+)
                }
                function
            },)*
        };

        static PORTABLE: Math = Math {
            $($name: {
                extern "C" fn function($($parameter: f64),+) -> f64 {
                    libm::$portable($($parameter),+)
                }
                function
            },)*
        };
    };
}

functions! {
    sin, sin(x);
    cos, cos(x);
    tan, tan(x);
    asin, asin(x);
    acos, acos(x);
    atan, atan(x);
    atan2, atan2(y, x);
    sinh, sinh(x);
    cosh, cosh(x);
    tanh, tanh(x);
    exp, exp(x);
    exp2, exp2(x);
    ln, log(x);
    log2, log2(x);
    log10, log10(x);
    powf, pow(x, y);
    cbrt, cbrt(x);
    hypot, hypot(x, y);
}

pub(crate) type MathFunction = extern "C" fn(f64) -> f64;

impl super::Meter {
    #[inline]
    pub(crate) fn math(&self) -> &'static Math {
        if self.limits.is_deterministic {
            &PORTABLE
        } else {
            &PLATFORM
        }
    }
}

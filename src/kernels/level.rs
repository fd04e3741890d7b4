//! The choice of instruction set, made at run time.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Avx512 = 1,
    Avx2,
    Neon,
    Portable,
}

/// Zero until first used, then always a level that this processor has.
static LEVEL: AtomicU8 = AtomicU8::new(0);

impl Level {
    /// The levels that this processor has, best first.
    pub fn available() -> Vec<Level> {
        let all = [Level::Avx512, Level::Avx2, Level::Neon, Level::Portable];
        all.into_iter().filter(|level| level.is_available()).collect()
    }

    fn is_available(self) -> bool {
        #[cfg(target_arch = "x86_64")]
        use std::arch::is_x86_feature_detected as has;
        match self {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => {
                Level::Avx2.is_available()
                    && has!("avx512f")
                    && has!("avx512bw")
                    && has!("avx512dq")
                    && has!("avx512vl")
            }
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => has!("avx2") && has!("fma"),
            #[cfg(not(target_arch = "x86_64"))]
            Level::Avx512 | Level::Avx2 => false,
            Level::Neon => cfg!(target_arch = "aarch64"),
            Level::Portable => true,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Level::Avx512 => "avx512",
            Level::Avx2 => "avx2",
            Level::Neon => "neon",
            Level::Portable => "portable",
        }
    }
}

#[inline]
pub fn level() -> Level {
    match LEVEL.load(Relaxed) {
        1 => Level::Avx512,
        2 => Level::Avx2,
        3 => Level::Neon,
        4 => Level::Portable,
        _ => {
            let best = Level::available()[0];
            LEVEL.store(best as u8, Relaxed);
            best
        }
    }
}

/// Switches the whole process. Returns false, and does nothing, if the processor lacks `level`.
pub fn set_level(level: Level) -> bool {
    let available = level.is_available();
    if available {
        LEVEL.store(level as u8, Relaxed);
    }
    available
}

/// Methods that are nothing but intrinsics.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! intrinsics {
    ($($($kind:ident)+ ($($arg:ident: $type:ty),*) -> $output:ty = $body:expr;)*) => {$(
        #[inline(always)]
        $($kind)+ (self, $($arg: $type),*) -> $output {
            // SAFETY: `self` proves the instruction set. Callers vouch for any pointer.
            unsafe { $body }
        }
    )*};
}

/// Defines a function whose body is compiled once for each level, with `$simd` as its token.
/// Generic parameters go in square brackets, then their names. Whatever the body calls must be
/// `#[inline(always)]` functions, not closures, or it is compiled without the level's features.
/// A *narrow* kernel, whose vectors are eight `f32`, runs as AVX2 on AVX-512 too: the compiler
/// would shuffle pairs of them into the wider registers.
macro_rules! kernel {
    (
        $(#[$meta:meta])*
        $vis:vis fn $name:ident [$($generics:tt)*] [$($names:tt)*]
        ($simd:ident: $S:ident, $($arg:ident: $type:ty),* $(,)?) $(-> $output:ty)? $body:block
        $(is_narrow = $is_narrow:literal)?
    ) => {
        $(#[$meta])*
        #[inline]
        $vis fn $name<$($generics)*>($($arg: $type),*) $(-> $output)? {
            use $crate::kernels::simd::{Portable, Simd};

            #[inline(always)]
            fn body<$S: Simd, $($generics)*>($simd: $S, $($arg: $type),*) $(-> $output)? $body

            #[cfg(target_arch = "x86_64")]
            {
                use $crate::kernels::{Level, level, x86};

                #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx2,fma")]
                fn avx512<$($generics)*>($($arg: $type),*) $(-> $output)? {
                    body::<_, $($names)*>(x86::Avx512::new(), $($arg),*)
                }
                #[target_feature(enable = "avx2,fma")]
                fn avx2<$($generics)*>($($arg: $type),*) $(-> $output)? {
                    body::<_, $($names)*>(x86::Avx2::new(), $($arg),*)
                }
                match level() {
                    // SAFETY: `level` returns only what the processor has.
                    Level::Avx512 $(if !$is_narrow)? => return unsafe { avx512::<$($names)*>($($arg),*) },
                    // SAFETY: as above.
                    #[allow(unreachable_patterns)]
                    Level::Avx512 | Level::Avx2 => return unsafe { avx2::<$($names)*>($($arg),*) },
                    Level::Neon | Level::Portable => {}
                }
            }
            #[cfg(target_arch = "aarch64")]
            if $crate::kernels::level() == $crate::kernels::Level::Neon {
                return body::<_, $($names)*>($crate::kernels::neon::Neon, $($arg),*);
            }
            body::<_, $($names)*>(Portable, $($arg),*)
        }
    };
}

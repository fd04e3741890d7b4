//! [`Simd`] for 64-bit ARM.

use std::arch::aarch64::*;

use super::simd::{Element, ElementType, MAX_LANES, Simd};

/// Every 64-bit ARM processor that this is compiled for has these instructions.
#[derive(Clone, Copy)]
pub struct Neon;

impl Simd for Neon {
    const LANES: usize = 2;
    const IS_FUSED: bool = true;
    type V = float64x2_t;
    type W = int32x4_t;

    intrinsics! {
        fn splat(x: f64) -> float64x2_t = vdupq_n_f64(x);
        fn add(a: float64x2_t, b: float64x2_t) -> float64x2_t = vaddq_f64(a, b);
        fn sub(a: float64x2_t, b: float64x2_t) -> float64x2_t = vsubq_f64(a, b);
        fn mul(a: float64x2_t, b: float64x2_t) -> float64x2_t = vmulq_f64(a, b);
        fn div(a: float64x2_t, b: float64x2_t) -> float64x2_t = vdivq_f64(a, b);
        fn mul_add(a: float64x2_t, b: float64x2_t, c: float64x2_t) -> float64x2_t = vfmaq_f64(c, a, b);
        // As at the other levels, a NaN in either gives `b`. The plain instructions would give NaN.
        fn min(a: float64x2_t, b: float64x2_t) -> float64x2_t = vbslq_f64(vcltq_f64(a, b), a, b);
        fn max(a: float64x2_t, b: float64x2_t) -> float64x2_t = vbslq_f64(vcgtq_f64(a, b), a, b);
        fn exceeds(a: float64x2_t, b: float64x2_t) -> u32 =
            vaddvq_u64(vbicq_u64(vld1q_u64([1, 2].as_ptr()), vcleq_f64(a, b))) as u32;
        fn low_bits_as_exponent(a: float64x2_t) -> float64x2_t =
            vreinterpretq_f64_u64(vshlq_n_u64(vreinterpretq_u64_f64(a), 52));
        fn sum(a: float64x2_t) -> f64 = vaddvq_f64(a);
        fn sums(a: [float64x2_t; 4]) -> [f64; 4] =
            std::mem::transmute::<[float64x2_t; 2], [f64; 4]>([vpaddq_f64(a[0], a[1]), vpaddq_f64(a[2], a[3])]);
        fn transpose(a: &mut [float64x2_t; MAX_LANES]) -> () =
            (a[0], a[1]) = (vzip1q_f64(a[0], a[1]), vzip2q_f64(a[0], a[1]));
        unsafe fn store(to: *mut f64, a: float64x2_t) -> () = vst1q_f64(to, a);
        unsafe fn store_low_words(to: *mut u32, a: float64x2_t) -> () =
            vst1_u32(to, vmovn_u64(vreinterpretq_u64_f64(a)));
        fn splat_word(x: i32) -> int32x4_t = vdupq_n_s32(x);
        fn split_bytes(a: int32x4_t) -> (int32x4_t, int32x4_t) = (
            vandq_s32(a, vdupq_n_s32(0x00ff_00ff)),
            vreinterpretq_s32_u16(vshrq_n_u16(vreinterpretq_u16_s32(a), 8)),
        );
        fn next_calls(codes: int32x4_t, table: int32x4_t) -> (int32x4_t, int32x4_t) = {
            let lowest = vreinterpretq_u8_s32(vandq_s32(codes, vdupq_n_s32(0x0003_0003)));
            let values = vqtbl1q_u8(vreinterpretq_u8_s32(table), lowest);
            (vreinterpretq_s32_u8(values), vshrq_n_s32(codes, 2))
        };
        fn dot_halves(a: int32x4_t, b: int32x4_t, c: int32x4_t) -> int32x4_t = {
            let (a, b) = (vreinterpretq_s16_s32(a), vreinterpretq_s16_s32(b));
            vaddq_s32(c, vpaddq_s32(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vmull_high_s16(a, b)))
        };
        unsafe fn load_words(from: *const u32) -> int32x4_t = vreinterpretq_s32_u8(vld1q_u8(from.cast()));
        fn widen(a: int32x4_t) -> [float64x2_t; 2] =
            [vcvtq_f64_s64(vmovl_s32(vget_low_s32(a))), vcvtq_f64_s64(vmovl_high_s32(a))];
    }

    #[inline(always)]
    unsafe fn load<T: Element>(self, from: *const T) -> float64x2_t {
        // SAFETY: the processor has these instructions, and the caller vouches for two values.
        unsafe {
            match T::STORAGE {
                ElementType::F64 => vld1q_f64(from.cast()),
                ElementType::F32 => vcvt_f64_f32(vld1_f32(from.cast())),
                ElementType::I8 | ElementType::U8 => {
                    vld1q_f64([from.read().into(), from.add(1).read().into()].as_ptr())
                }
            }
        }
    }
}

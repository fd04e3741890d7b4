//! [`Simd`] for AVX2 and AVX-512.

use std::arch::x86_64::*;

use super::simd::{Element, ElementType, MAX_LANES, Simd};

#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    #[target_feature(enable = "avx2,fma")]
    pub fn new() -> Self {
        Self(())
    }
}

impl Simd for Avx2 {
    const LANES: usize = 4;
    const IS_FUSED: bool = true;
    type V = __m256d;
    type W = __m256i;

    intrinsics! {
        fn splat(x: f64) -> __m256d = _mm256_set1_pd(x);
        fn add(a: __m256d, b: __m256d) -> __m256d = _mm256_add_pd(a, b);
        fn sub(a: __m256d, b: __m256d) -> __m256d = _mm256_sub_pd(a, b);
        fn mul(a: __m256d, b: __m256d) -> __m256d = _mm256_mul_pd(a, b);
        fn div(a: __m256d, b: __m256d) -> __m256d = _mm256_div_pd(a, b);
        fn mul_add(a: __m256d, b: __m256d, c: __m256d) -> __m256d = _mm256_fmadd_pd(a, b, c);
        fn min(a: __m256d, b: __m256d) -> __m256d = _mm256_min_pd(a, b);
        fn max(a: __m256d, b: __m256d) -> __m256d = _mm256_max_pd(a, b);
        fn exceeds(a: __m256d, b: __m256d) -> u32 =
            _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_NLE_UQ)) as u32;
        fn low_bits_as_exponent(a: __m256d) -> __m256d =
            _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(a), 52));
        fn sum(a: __m256d) -> f64 = {
            let pair = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
            _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)))
        };
        fn sums(a: [__m256d; 4]) -> [f64; 4] = {
            let (first, last) = (_mm256_hadd_pd(a[0], a[1]), _mm256_hadd_pd(a[2], a[3]));
            let crossed = _mm256_permute2f128_pd(first, last, 0x21);
            std::mem::transmute::<__m256d, [f64; 4]>(_mm256_add_pd(crossed, _mm256_blend_pd(first, last, 0b1100)))
        };
        fn transpose(a: &mut [__m256d; MAX_LANES]) -> () = {
            let even = [_mm256_unpacklo_pd(a[0], a[1]), _mm256_unpacklo_pd(a[2], a[3])];
            let odd = [_mm256_unpackhi_pd(a[0], a[1]), _mm256_unpackhi_pd(a[2], a[3])];
            a[0] = _mm256_permute2f128_pd(even[0], even[1], 0x20);
            a[1] = _mm256_permute2f128_pd(odd[0], odd[1], 0x20);
            a[2] = _mm256_permute2f128_pd(even[0], even[1], 0x31);
            a[3] = _mm256_permute2f128_pd(odd[0], odd[1], 0x31);
        };
        unsafe fn store(to: *mut f64, a: __m256d) -> () = _mm256_storeu_pd(to, a);
        unsafe fn store_low_words(to: *mut u32, a: __m256d) -> () = {
            let a = _mm256_castpd_ps(a);
            let low = _mm_shuffle_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1), 0x88);
            _mm_storeu_ps(to.cast(), low);
        };
        fn splat_word(x: i32) -> __m256i = _mm256_set1_epi32(x);
        fn split_bytes(a: __m256i) -> (__m256i, __m256i) =
            (_mm256_and_si256(a, _mm256_set1_epi16(0xff)), _mm256_srli_epi16(a, 8));
        fn next_calls(codes: __m256i, table: __m256i) -> (__m256i, __m256i) =
            (_mm256_shuffle_epi8(table, _mm256_and_si256(codes, _mm256_set1_epi16(3))), _mm256_srli_epi16(codes, 2));
        fn dot_halves(a: __m256i, b: __m256i, c: __m256i) -> __m256i =
            _mm256_add_epi32(_mm256_madd_epi16(a, b), c);
        unsafe fn load_words(from: *const u32) -> __m256i = _mm256_loadu_si256(from.cast());
        fn widen(a: __m256i) -> [__m256d; 2] = [
            _mm256_cvtepi32_pd(_mm256_castsi256_si128(a)),
            _mm256_cvtepi32_pd(_mm256_extracti128_si256(a, 1)),
        ];
        fn prefetch(address: *const u8) -> () = _mm_prefetch(address.cast(), _MM_HINT_T1);
        fn prefetch_near(address: *const u8) -> () = _mm_prefetch(address.cast(), _MM_HINT_T0);
    }

    #[inline(always)]
    unsafe fn load<T: Element>(self, from: *const T) -> __m256d {
        // SAFETY: `self` proves the instruction set, and the caller vouches for four values.
        unsafe {
            match T::STORAGE {
                ElementType::F64 => _mm256_loadu_pd(from.cast()),
                ElementType::F32 => _mm256_cvtps_pd(_mm_loadu_ps(from.cast())),
                ElementType::I8 => {
                    _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_loadu_si32(from.cast())))
                }
                ElementType::U8 => {
                    _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_loadu_si32(from.cast())))
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
pub struct Avx512(());

impl Avx512 {
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx2,fma")]
    pub fn new() -> Self {
        Self(())
    }

    intrinsics! {
        fn halve(a: __m512d) -> __m256d =
            _mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1));
    }
}

impl Simd for Avx512 {
    const LANES: usize = 8;
    const IS_FUSED: bool = true;
    type V = __m512d;
    type W = __m512i;

    intrinsics! {
        fn splat(x: f64) -> __m512d = _mm512_set1_pd(x);
        fn add(a: __m512d, b: __m512d) -> __m512d = _mm512_add_pd(a, b);
        fn sub(a: __m512d, b: __m512d) -> __m512d = _mm512_sub_pd(a, b);
        fn mul(a: __m512d, b: __m512d) -> __m512d = _mm512_mul_pd(a, b);
        fn div(a: __m512d, b: __m512d) -> __m512d = _mm512_div_pd(a, b);
        fn mul_add(a: __m512d, b: __m512d, c: __m512d) -> __m512d = _mm512_fmadd_pd(a, b, c);
        fn min(a: __m512d, b: __m512d) -> __m512d = _mm512_min_pd(a, b);
        fn max(a: __m512d, b: __m512d) -> __m512d = _mm512_max_pd(a, b);
        fn exceeds(a: __m512d, b: __m512d) -> u32 = _mm512_cmp_pd_mask(a, b, _CMP_NLE_UQ).into();
        fn low_bits_as_exponent(a: __m512d) -> __m512d =
            _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(a), 52));
        fn sum(a: __m512d) -> f64 = _mm512_reduce_add_pd(a);
        fn transpose(a: &mut [__m512d; MAX_LANES]) -> () = {
            let mut b = *a;
            for i in [0, 2, 4, 6] {
                b[i] = _mm512_unpacklo_pd(a[i], a[i + 1]);
                b[i + 1] = _mm512_unpackhi_pd(a[i], a[i + 1]);
            }
            let mut c = b;
            for i in [0, 1, 4, 5] {
                c[i] = _mm512_shuffle_f64x2(b[i], b[i + 2], 0x88);
                c[i + 2] = _mm512_shuffle_f64x2(b[i], b[i + 2], 0xdd);
            }
            for i in 0..4 {
                a[i] = _mm512_shuffle_f64x2(c[i], c[i + 4], 0x88);
                a[i + 4] = _mm512_shuffle_f64x2(c[i], c[i + 4], 0xdd);
            }
        };
        unsafe fn store(to: *mut f64, a: __m512d) -> () = _mm512_storeu_pd(to, a);
        unsafe fn store_low_words(to: *mut u32, a: __m512d) -> () =
            _mm256_storeu_si256(to.cast(), _mm512_cvtepi64_epi32(_mm512_castpd_si512(a)));
        fn splat_word(x: i32) -> __m512i = _mm512_set1_epi32(x);
        fn split_bytes(a: __m512i) -> (__m512i, __m512i) =
            (_mm512_and_si512(a, _mm512_set1_epi16(0xff)), _mm512_srli_epi16(a, 8));
        fn next_calls(codes: __m512i, table: __m512i) -> (__m512i, __m512i) =
            (_mm512_shuffle_epi8(table, _mm512_and_si512(codes, _mm512_set1_epi16(3))), _mm512_srli_epi16(codes, 2));
        fn dot_halves(a: __m512i, b: __m512i, c: __m512i) -> __m512i =
            _mm512_add_epi32(_mm512_madd_epi16(a, b), c);
        unsafe fn load_words(from: *const u32) -> __m512i = _mm512_loadu_si512(from.cast());
        fn widen(a: __m512i) -> [__m512d; 2] = [
            _mm512_cvtepi32_pd(_mm512_castsi512_si256(a)),
            _mm512_cvtepi32_pd(_mm512_extracti64x4_epi64(a, 1)),
        ];
        fn prefetch(address: *const u8) -> () = _mm_prefetch(address.cast(), _MM_HINT_T1);
        fn prefetch_near(address: *const u8) -> () = _mm_prefetch(address.cast(), _MM_HINT_T0);
    }

    #[inline(always)]
    fn sums(self, a: [__m512d; 4]) -> [f64; 4] {
        Avx2(()).sums([self.halve(a[0]), self.halve(a[1]), self.halve(a[2]), self.halve(a[3])])
    }

    #[inline(always)]
    unsafe fn load<T: Element>(self, from: *const T) -> __m512d {
        // SAFETY: `self` proves the instruction set, and the caller vouches for eight values.
        unsafe {
            match T::STORAGE {
                ElementType::F64 => _mm512_loadu_pd(from.cast()),
                ElementType::F32 => _mm512_cvtps_pd(_mm256_loadu_ps(from.cast())),
                ElementType::I8 => {
                    _mm512_cvtepi64_pd(_mm512_cvtepi8_epi64(_mm_loadu_si64(from.cast())))
                }
                ElementType::U8 => {
                    _mm512_cvtepi64_pd(_mm512_cvtepu8_epi64(_mm_loadu_si64(from.cast())))
                }
            }
        }
    }
}

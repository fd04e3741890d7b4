//! The vector operations that kernels are written in, and their portable form.

use std::array::from_fn;

/// The most `f64` lanes that any level has.
pub const MAX_LANES: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ElementType {
    F64,
    F32,
    I8,
    U8,
}

/// A type that X may be stored in. All arithmetic is in `f64`.
///
/// # Safety
/// `STORAGE` must name `Self`: vector loads read memory as that type.
pub unsafe trait Element: Copy + Send + Sync + Into<f64> + 'static {
    const STORAGE: ElementType;
}

macro_rules! element {
    ($($type:ty => $storage:ident),*) => {$(
        // SAFETY: the storage names the type.
        unsafe impl Element for $type {
            const STORAGE: ElementType = ElementType::$storage;
        }
    )*};
}
element!(f64 => F64, f32 => F32, i8 => I8, u8 => U8);

/// A value of this type proves that the processor has its instructions.
///
/// The unsafe methods need their pointer to be valid for one vector, at any alignment of the
/// element type: `LANES` values, or `2 * LANES` words. Words are loaded at any alignment.
pub trait Simd: Copy {
    const LANES: usize;
    /// Whether a multiplication and an addition are one instruction.
    const IS_FUSED: bool;
    /// `LANES` of `f64`.
    type V: Copy;
    /// `2 * LANES` words of 32 bits.
    type W: Copy;

    fn splat(self, x: f64) -> Self::V;
    fn add(self, a: Self::V, b: Self::V) -> Self::V;
    fn sub(self, a: Self::V, b: Self::V) -> Self::V;
    fn mul(self, a: Self::V, b: Self::V) -> Self::V;
    fn div(self, a: Self::V, b: Self::V) -> Self::V;
    /// `a * b + c`.
    fn mul_add(self, a: Self::V, b: Self::V, c: Self::V) -> Self::V;
    fn min(self, a: Self::V, b: Self::V) -> Self::V;
    fn max(self, a: Self::V, b: Self::V) -> Self::V;
    /// A bit for each lane, set unless `a <= b`.
    fn exceeds(self, a: Self::V, b: Self::V) -> u32;
    fn sum(self, a: Self::V) -> f64;
    /// The numbers whose exponent fields are the low 11 bits of `a`'s representation: powers of 2.
    fn low_bits_as_exponent(self, a: Self::V) -> Self::V;
    /// The sums of four vectors.
    fn sums(self, a: [Self::V; 4]) -> [f64; 4];
    /// Transposes the first `LANES` vectors.
    fn transpose(self, a: &mut [Self::V; MAX_LANES]);
    unsafe fn load<T: Element>(self, from: *const T) -> Self::V;
    unsafe fn store(self, to: *mut f64, a: Self::V);
    /// Stores the low 32 bits of each lane's representation: `LANES` words.
    unsafe fn store_low_words(self, to: *mut u32, a: Self::V);

    fn splat_word(self, x: i32) -> Self::W;
    /// Bytes 0 and 2 of each word as its two halves, then bytes 1 and 3.
    fn split_bytes(self, a: Self::W) -> (Self::W, Self::W);
    /// In each half of a word, the byte of `table` that its lowest two bits choose; and the codes
    /// that are left. Every word of `table` is the same, and its first byte is 0.
    fn next_calls(self, codes: Self::W, table: Self::W) -> (Self::W, Self::W);
    /// `c` plus, in each word, the sum of the products of the signed halves of `a` and `b`.
    fn dot_halves(self, a: Self::W, b: Self::W, c: Self::W) -> Self::W;
    unsafe fn load_words(self, from: *const u32) -> Self::W;
    /// The first and the last `LANES` words, as signed numbers.
    fn widen(self, a: Self::W) -> [Self::V; 2];

    /// Starts loading a line into the first cache. Any address will do.
    fn prefetch_near(self, _address: *const u8) {}
    /// The same, into the second.
    fn prefetch(self, _address: *const u8) {}

    /// The first `LANES` values of `from`.
    #[inline(always)]
    fn read<T: Element>(self, from: &[T]) -> Self::V {
        // SAFETY: the slicing checks the length.
        unsafe { self.load(from[..Self::LANES].as_ptr()) }
    }

    /// Sets the first `LANES` values of `to`.
    #[inline(always)]
    fn write(self, to: &mut [f64], a: Self::V) {
        // SAFETY: the slicing checks the length.
        unsafe { self.store(to[..Self::LANES].as_mut_ptr(), a) }
    }
}

/// Plain arrays, which the compiler maps to whatever vectors the target always has.
#[derive(Clone, Copy)]
pub struct Portable;

macro_rules! lanewise {
    ($($name:ident($a:ident, $b:ident) = $value:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
            from_fn(|i| {
                let ($a, $b) = (a[i], b[i]);
                $value
            })
        }
    )*};
}

impl Simd for Portable {
    const LANES: usize = 2;
    const IS_FUSED: bool = false;
    type V = [f64; 2];
    type W = [i32; 4];

    lanewise! {
        add(a, b) = a + b;
        sub(a, b) = a - b;
        mul(a, b) = a * b;
        div(a, b) = a / b;
        min(a, b) = if a < b { a } else { b };
        max(a, b) = if a > b { a } else { b };
    }

    #[inline(always)]
    fn splat(self, x: f64) -> [f64; 2] {
        [x; 2]
    }
    #[inline(always)]
    fn mul_add(self, a: [f64; 2], b: [f64; 2], c: [f64; 2]) -> [f64; 2] {
        self.add(self.mul(a, b), c)
    }
    #[inline(always)]
    fn exceeds(self, a: [f64; 2], b: [f64; 2]) -> u32 {
        u32::from(!(a[0] <= b[0])) | u32::from(!(a[1] <= b[1])) << 1
    }
    #[inline(always)]
    fn sum(self, a: [f64; 2]) -> f64 {
        a[0] + a[1]
    }
    #[inline(always)]
    fn low_bits_as_exponent(self, a: [f64; 2]) -> [f64; 2] {
        a.map(|x| f64::from_bits(x.to_bits() << 52))
    }
    #[inline(always)]
    fn sums(self, a: [[f64; 2]; 4]) -> [f64; 4] {
        a.map(|v| v[0] + v[1])
    }
    #[inline(always)]
    fn transpose(self, a: &mut [[f64; 2]; MAX_LANES]) {
        (a[0][1], a[1][0]) = (a[1][0], a[0][1]);
    }
    #[inline(always)]
    unsafe fn load<T: Element>(self, from: *const T) -> [f64; 2] {
        // SAFETY: the caller vouches for two values.
        unsafe { from.cast::<[T; 2]>().read() }.map(Into::into)
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f64, a: [f64; 2]) {
        // SAFETY: the caller vouches for two values.
        unsafe { to.cast::<[f64; 2]>().write(a) }
    }
    #[inline(always)]
    unsafe fn store_low_words(self, to: *mut u32, a: [f64; 2]) {
        // SAFETY: the caller vouches for two words.
        unsafe { to.cast::<[u32; 2]>().write(a.map(|x| x.to_bits() as u32)) }
    }
    #[inline(always)]
    fn splat_word(self, x: i32) -> [i32; 4] {
        [x; 4]
    }
    #[inline(always)]
    fn split_bytes(self, a: [i32; 4]) -> ([i32; 4], [i32; 4]) {
        (a.map(|w| w & 0x00ff_00ff), a.map(|w| (w >> 8) & 0x00ff_00ff))
    }
    #[inline(always)]
    fn next_calls(self, codes: [i32; 4], table: [i32; 4]) -> ([i32; 4], [i32; 4]) {
        let byte = |code: i32| table[0] >> (8 * (code & 3)) & 0xff;
        (codes.map(|word| byte(word) | byte(word >> 16) << 16), codes.map(|word| word >> 2))
    }
    #[inline(always)]
    fn dot_halves(self, a: [i32; 4], b: [i32; 4], c: [i32; 4]) -> [i32; 4] {
        let low = |word: i32| i32::from(word as i16);
        from_fn(|i| c[i].wrapping_add(low(a[i]) * low(b[i]) + (a[i] >> 16) * (b[i] >> 16)))
    }
    #[inline(always)]
    unsafe fn load_words(self, from: *const u32) -> [i32; 4] {
        // SAFETY: the caller vouches for four words.
        unsafe { from.cast::<[i32; 4]>().read_unaligned() }
    }
    #[inline(always)]
    fn widen(self, a: [i32; 4]) -> [[f64; 2]; 2] {
        [[a[0].into(), a[1].into()], [a[2].into(), a[3].into()]]
    }
}

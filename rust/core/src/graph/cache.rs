//! Asking for memory before it is needed.
//!
//! On a large network one batch's flows do not fit the processor's cache, and push the graph out of
//! it. Fetching them ahead takes a twentieth off the time of a regional model.

/// Starts to fetch `value` into the cache, a line of 64 bytes at a time. It changes no result.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(value)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        let address = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
        // SAFETY: it needs SSE, which every x86-64 processor has, and never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address) };
    }
}

//! Gives Clarabel its BLAS and LAPACK.
//!
//! libtorch exports some of these routines under their usual names, so no second library with those
//! names can be loaded safely. SciPy's build of OpenBLAS prefixes its own. The jumps here lead Clarabel's
//! calls to it, and are hidden so that libtorch's calls stay in libtorch.

#[cfg(target_os = "linux")]
mod openblas {
    #[cfg(target_arch = "x86_64")]
    macro_rules! jump {
        () => {
            r"jmp scipy_\name\()_@PLT"
        };
    }
    #[cfg(target_arch = "aarch64")]
    macro_rules! jump {
        () => {
            r"b scipy_\name\()_"
        };
    }

    std::arch::global_asm!(
        ".irp name, dgemm, dgemv, dgesdd, dgesv, dgesvd, dpotrf, dpotrs, dsyevr, dsymv, dsyr2k, dsyrk",
        r".globl \name\()_",
        r".hidden \name\()_",
        r".type \name\()_, %function",
        ".p2align 4",
        r"\name\()_:",
        jump!(),
        ".endr",
    );

    #[link(name = "scipy_openblas")]
    unsafe extern "C" {
        pub safe fn scipy_openblas_set_num_threads(count: std::ffi::c_int);
    }
}

#[cfg(target_os = "macos")]
#[link(name = "Accelerate", kind = "framework")]
unsafe extern "C" {}

/// The matrices are small, so more threads would only cost time and repeatability.
pub fn use_one_thread() {
    #[cfg(target_os = "linux")]
    {
        static ONCE: std::sync::Once = std::sync::Once::new();
        ONCE.call_once(|| openblas::scipy_openblas_set_num_threads(1));
    }
}

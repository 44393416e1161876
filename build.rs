//! Tells the worker where libtorch is, so that it runs with no environment variable.

use std::{env, path::PathBuf};

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-changed=migrations");
    let Some(lib) = env::var_os("DEP_TCH_LIBTORCH_LIB").map(PathBuf::from) else {
        return;
    };
    link_arg(&format!("-Wl,-rpath,{}", lib.display()));
    if lib.join("libtorch_cuda.so").exists() {
        // No symbol of the CUDA library is named, so the linker would drop it and hide the GPU.
        link_arg("-Wl,--push-state,--no-as-needed,-ltorch,--pop-state");
    }
}

fn link_arg(argument: &str) {
    println!("cargo:rustc-link-arg={argument}");
}

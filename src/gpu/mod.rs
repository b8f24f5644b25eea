//! Finding a GPU, opening it, and running shaders on it. Nothing here knows what they compute.

mod adapter;
mod allotment;
mod commands;
mod device;

pub(crate) use adapter::Adapter;
pub(crate) use commands::{Commands, Download, Traffic, WORKGROUP};
pub(crate) use device::{Device, Kernel};
pub(crate) use wgpu::Buffer;

/// The whole text of a shader, from the files in `shaders` with these names.
macro_rules! shader {
    ($($name:literal),+) => {
        concat!(
            include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/common.wgsl")),
            $(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders/", $name, ".wgsl"))),+
        )
    };
}
pub(crate) use shader;

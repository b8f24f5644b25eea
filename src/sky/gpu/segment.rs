//! The table of patterns and delays, which stays on the device.

use wgpu::util::{DeviceExt, TextureDataOrder};

use super::device::Device;
use crate::sky::SkyResponse;

/// Directions in a line of the texture. Twin: `WIDTH` in the shader.
const WIDTH: usize = 256;

type Texel = [f32; 4];

/// As much of the table as one texture holds. A direction's rows fill texels below each other, so
/// neighbouring invocations read neighbouring texels.
pub(super) struct Segment {
    pub view: wgpu::TextureView,
    pub first_direction: usize,
    pub directions: usize,
}

impl Segment {
    pub(super) fn upload_all(
        device: &Device,
        response: &SkyResponse,
        max_bytes: usize,
    ) -> Vec<Self> {
        let max_lines = device.handle.limits().max_texture_dimension_2d as usize;
        let lines = max_lines.min(max_bytes / size_of::<[Texel; WIDTH]>());
        let len = WIDTH * (lines / response.row_count().div_ceil(4)).max(1);
        let total = response.grid().len();
        let firsts = (0..total).step_by(len);
        firsts
            .map(|first| Self::upload(device, response, first, len.min(total - first)))
            .collect()
    }

    fn upload(
        device: &Device,
        response: &SkyResponse,
        first_direction: usize,
        directions: usize,
    ) -> Self {
        let texels = response.row_count().div_ceil(4);
        let mut lines = vec![[Texel::default(); WIDTH]; directions.div_ceil(WIDTH) * texels];
        for index in 0..directions {
            for (row, value) in response.rows(first_direction + index).enumerate() {
                lines[index / WIDTH * texels + row / 4][index % WIDTH][row % 4] = value as f32;
            }
        }
        let descriptor = wgpu::TextureDescriptor {
            label: Some("sky table"),
            size: wgpu::Extent3d {
                width: WIDTH as u32,
                height: lines.len() as u32,
                depth_or_array_layers: 1,
            },
            mip_level_count: 1,
            sample_count: 1,
            dimension: wgpu::TextureDimension::D2,
            format: wgpu::TextureFormat::Rgba32Float,
            usage: wgpu::TextureUsages::TEXTURE_BINDING,
            view_formats: &[],
            texture_binding_view_dimension: None,
        };
        let bytes = bytemuck::cast_slice(lines.as_flattened());
        let texture = device.handle.create_texture_with_data(
            &device.queue,
            &descriptor,
            TextureDataOrder::default(),
            bytes,
        );
        Self {
            view: texture.create_view(&Default::default()),
            first_direction,
            directions,
        }
    }
}

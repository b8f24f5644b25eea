// The WDM transform. Twin: transform/wdm.rs.
//
// Each layer is a window on a spectrum, taken back to time by Stockham's FFT. A dispatch is one pass
// of it over all layers, from one buffer to another. The first pass reads through the window.

// Twin: `Pass` in transform/gpu.rs.
struct Pass {
    // The points are [sheet][channel][layer][point], from `first_point` on.
    first_point: u32,
    sheets: u32,
    channels: u32,
    layers: u32,
    len: u32,
    // The length of the transforms that are done, and how many of them are joined: two or four.
    done: u32,
    radix: u32,
    // The spectra are [channel][bin].
    first_channel: u32,
    bins: u32,
    // The first layer's middle bin, and the bins from one layer to the next.
    first_centre: i32,
    spacing: i32,
    scale: f32,
    // The phases are [sheet][bin]. Plain sheets have none.
    first_sheet: u32,
    phase_bins: u32,
}

@group(0) @binding(0) var<uniform> job: Pass;
@group(0) @binding(1) var<storage, read> spectra: array<vec2f>;
@group(0) @binding(2) var<storage, read> phases: array<vec2f>;
@group(0) @binding(3) var<storage, read> before: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> after: array<vec2f>;

// Twin: `window` in transform/wdm.rs.
fn window(offset: f32) -> f32 {
    let x = abs(offset);
    return phasor(0.25 * x * x * (3.0 - 2.0 * x)).x;
}

fn windowed(row: u32, point: u32) -> vec2f {
    let offset = i32(point) - select(i32(job.len), 0, point < job.len / 2u);
    let bin = job.first_centre + i32(row % job.layers) * job.spacing + offset;
    if abs(offset) >= job.spacing || bin < 0 || u32(bin) >= job.bins {
        return vec2f();
    }
    let stream = row / job.layers;
    var value = spectra[(job.first_channel + stream % job.channels) * job.bins + u32(bin)];
    if job.phase_bins > 0u {
        let sheet = job.first_sheet + stream / job.channels;
        let phase = phases[sheet * job.phase_bins + min(u32(bin), job.phase_bins - 1u)];
        value = select(vec2f(), product(value, phase), u32(bin) < job.phase_bins);
    }
    return value * (job.scale * window(f32(offset) / f32(job.spacing)));
}

// One input of a butterfly, with its twiddle factor.
fn input(row: u32, butterfly: u32, arm: u32) -> vec2f {
    let point = butterfly + arm * (job.len / job.radix);
    if job.done == 1u {
        return windowed(row, point);
    }
    let turns = f32(arm * (butterfly & (job.done - 1u))) / f32(job.done * job.radix);
    return product(before[job.first_point + row * job.len + point], phasor(turns));
}

@compute @workgroup_size(WORKGROUP)
fn transform(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let butterflies = job.len / job.radix;
    let row = flat(id, groups) >> firstTrailingBit(butterflies);
    if row >= job.sheets * job.channels * job.layers {
        return;
    }
    let butterfly = flat(id, groups) & (butterflies - 1u);
    let bin = butterfly & (job.done - 1u);
    let first = job.first_point + row * job.len + (butterfly - bin) * job.radix + bin;
    let a = input(row, butterfly, 0u);
    let b = input(row, butterfly, 1u);
    if job.radix == 2u {
        after[first] = a + b;
        after[first + job.done] = a - b;
        return;
    }
    let c = input(row, butterfly, 2u);
    let d = input(row, butterfly, 3u);
    let turned = vec2f(d.y - b.y, b.x - d.x);
    after[first] = (a + c) + (b + d);
    after[first + job.done] = (a - c) + turned;
    after[first + 2u * job.done] = (a + c) - (b + d);
    after[first + 3u * job.done] = (a - c) - turned;
}

// From whitened spectra to pixels and their energies. Twins: compute/cpu/pixels.rs and
// transform/bank.rs.

// [block][channel][bin]
@group(0) @binding(1) var<storage, read> spectra: array<vec2f>;
// [node][row][column] for `weigh`, [sheet][bin] for `transform`, and for `whiten`
// [layer][matrix][row][column].
@group(0) @binding(2) var<storage, read> factors: array<vec2f>;
// [sheet][channel][layer][column]
@group(0) @binding(3) var<storage, read> before: array<vec2f>;
@group(0) @binding(4) var<storage, read_write> after: array<vec2f>;
@group(0) @binding(5) var<storage, read> window: array<f32>;
// [sheet][member][layer][column]
@group(0) @binding(6) var<storage, read_write> energies: array<f32>;

// W†x for every bin of every block.
@compute @workgroup_size(WORKGROUP)
fn weigh(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let place = flat(id, groups);
    let bin = place % job.bins;
    let column = place / job.bins % job.channels;
    let block = place / job.bins / job.channels;
    if block >= job.sheets {
        return;
    }
    let size = job.channels * job.channels;
    let share = f32(bin % job.bins_per_node) / f32(job.bins_per_node);
    var sum = vec2f();
    for (var row = 0u; row < job.channels; row++) {
        let entry = bin / job.bins_per_node * size + row * job.channels + column;
        let weight = mix(factors[entry], factors[entry + size], share);
        sum += inner(weight, spectra[(block * job.channels + row) * job.bins + bin]);
    }
    after[place] = sum;
}

fn windowed(row: u32, point: u32) -> vec2f {
    let offset = i32(point) - select(i32(job.len), 0, point < job.len / 2u);
    let bin = job.first_centre + i32(row % job.layers) * job.spacing + offset;
    if bin < 0 || u32(bin) >= job.bins {
        return vec2f();
    }
    let stream = row / job.layers;
    let sheet = job.first_sheet + stream / job.channels;
    let block = sheet / job.sheets_per_block;
    var value = spectra[(block * job.channels + stream % job.channels) * job.bins + u32(bin)];
    if job.phase_bins > 0u {
        let phase = factors[sheet % job.sheets_per_block * job.phase_bins + min(u32(bin), job.phase_bins - 1u)];
        value = select(vec2f(), product(value, phase), u32(bin) < job.phase_bins);
    }
    return value * window[offset + i32(job.len / 2u)];
}

// One input of a butterfly, with its twiddle factor.
fn input(row: u32, butterfly: u32, arm: u32) -> vec2f {
    let point = butterfly + arm * (job.len / job.radix);
    if job.done == 1u {
        return windowed(row, point);
    }
    let turns = f32(arm * (butterfly & (job.done - 1u))) / f32(job.done * job.radix);
    return product(before[row * job.len + point], phasor(turns));
}

// One pass of Stockham's FFT over all layers, from one buffer to another. The first pass reads the
// spectra through the window.
@compute @workgroup_size(WORKGROUP)
fn transform(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let butterflies = job.len / job.radix;
    let row = flat(id, groups) >> firstTrailingBit(butterflies);
    if row >= job.sheets * job.channels * job.layers {
        return;
    }
    let butterfly = flat(id, groups) & (butterflies - 1u);
    let bin = butterfly & (job.done - 1u);
    let first = row * job.len + (butterfly - bin) * job.radix + bin;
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

// The energy |Tv|² and the values y = Uv of one member's pixel.
@compute @workgroup_size(WORKGROUP)
fn whiten(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let area = job.layers * job.len;
    let place = flat(id, groups);
    let sheet = place / area / job.members;
    if sheet >= job.sheets {
        return;
    }
    let site = job.sites[place / area % job.members];
    let size = job.channels * job.channels;
    let first = sheet * job.channels * area + place % area;
    var energy = 0.0;
    for (var row = site.x; row < site.y; row++) {
        let entries = place % area / job.len * 3u * size + row * job.channels;
        var white = vec2f();
        var weighted = vec2f();
        for (var column = site.x; column < site.y; column++) {
            let value = before[first + column * area];
            white += product(factors[entries + column], value);
            weighted += product(factors[entries + size + column], value);
        }
        energy += dot(white, white);
        after[first + row * area] = weighted;
    }
    energies[place] = energy;
}

// The boxes of some sheets that have enough energy, and the products that their sums need.
// Twins: trigger/gate.rs and trigger/products.rs.

// The boxes of one length, side by side in time. Twin: `Column` in trigger/gate.rs.
struct Column {
    length: u32,
    stride: u32,
    first: u32,
    count: u32,
}

// Twin: `Sheets` in trigger/gpu/patches.rs.
struct Sheets {
    tiling: u32,
    first_sheet: u32,
    sheets: u32,
    channels: u32,
    layers: u32,
    len: u32,
    bands: u32,
    lengths: u32,
    // The boxes of all lengths in one layer, and the pixel at which the first has its middle.
    row: u32,
    first_time: u32,
    members: u32,
    slides: u32,
    slides_at_once: u32,
    ticks: u32,
    padding: vec2u,
    columns: array<Column, 16>,
    // Each member's first channel, and the one after its last.
    each: array<vec4u, 16>,
}

// Twin: `Band` in trigger/gpu/patches.rs.
struct Band {
    first_layer: u32,
    end_layer: u32,
    // For each length.
    floors: array<f32, 16>,
}

// Twin: `Extent` in trigger/products.rs.
struct Extent {
    sheet: u32,
    length: u32,
    // Each channel's first pixel.
    starts: array<u32, 16>,
}

@group(0) @binding(0) var<uniform> job: Sheets;
// [sheet][channel][layer][time]
@group(0) @binding(1) var<storage, read> points: array<vec2f>;
// [sheet][member][layer][box]: the energy in all layers below that one
@group(0) @binding(2) var<storage, read_write> below: array<f32>;
// In ticks: the shifts as [slide][member].
@group(0) @binding(3) var<storage, read> ticks: array<u32>;
@group(0) @binding(4) var<storage, read> bands: array<Band>;
@group(0) @binding(5) var<storage, read_write> gated: List;
@group(0) @binding(6) var<storage, read> jobs: array<SumJob>;
@group(0) @binding(7) var<storage, read> extents: array<Extent>;
// [layer][channel]
@group(0) @binding(8) var<storage, read> levels: array<f32>;
@group(0) @binding(9) var<storage, read_write> features: array<f32>;

fn pixel(sheet: u32, channel: u32, layer: u32, time: u32) -> vec2f {
    return points[((sheet * job.channels + channel) * job.layers + layer) * job.len + (time & (job.len - 1u))];
}

fn length_of(place: u32) -> u32 {
    var length = job.lengths - 1u;
    while job.columns[length].first > place {
        length--;
    }
    return length;
}

// The energy of each box in one layer.
@compute @workgroup_size(WORKGROUP)
fn windows(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let place = flat(id, groups) % job.row;
    let layer = flat(id, groups) / job.row % job.layers;
    let stream = flat(id, groups) / (job.row * job.layers);
    if stream >= job.sheets * job.members {
        return;
    }
    let column = job.columns[length_of(place)];
    let start = job.first_time + job.len + (place - column.first) * column.stride - column.length / 2u;
    let channels = job.each[stream % job.members];
    var energy = 0.0;
    for (var channel = channels.x; channel < channels.y; channel++) {
        for (var time = start; time < start + column.length; time++) {
            let value = pixel(stream / job.members, channel, layer, time);
            energy += dot(value, value);
        }
    }
    below[(stream * (job.layers + 1u) + layer + 1u) * job.row + place] = 0.5 * energy;
}

// Adds those up over the layers. With `windows`, the twin of `Gate::stack`.
@compute @workgroup_size(WORKGROUP)
fn stack(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let stream = flat(id, groups) / job.row;
    if stream >= job.sheets * job.members {
        return;
    }
    let first = stream * (job.layers + 1u) * job.row + flat(id, groups) % job.row;
    var total = 0.0;
    below[first] = total;
    for (var layer = 1u; layer <= job.layers; layer++) {
        total += below[first + layer * job.row];
        below[first + layer * job.row] = total;
    }
}

// `ends` are where the first member's boxes start at the bottom and the top of a band.
fn energy(ends: vec2u, member: u32, place: u32) -> f32 {
    let offset = member * (job.layers + 1u) * job.row + place;
    return below[ends.y + offset] - below[ends.x + offset];
}

// An invocation takes one box through some slides. Twin: `coincidences`.
@compute @workgroup_size(WORKGROUP)
fn gate(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let shape = flat(id, groups) / job.row;
    let band = shape % job.bands;
    let sheet = shape / job.bands % job.sheets;
    let first_slide = shape / (job.bands * job.sheets) * job.slides_at_once;
    let length = length_of(flat(id, groups) % job.row);
    let column = job.columns[length];
    let place = flat(id, groups) % job.row - column.first;
    if first_slide >= job.slides || place >= column.count {
        return;
    }
    let layers = vec2u(bands[band].first_layer, bands[band].end_layer);
    let ends = (sheet * job.members * (job.layers + 1u) + layers) * job.row + column.first;
    let least = bands[band].floors[length];
    let share = least / f32(job.members);
    let ticks_a_box = job.ticks * column.stride;
    for (var leader = 0u; leader < job.members; leader++) {
        let own = energy(ends, leader, place);
        if !(own >= share) {
            continue;
        }
        let earlier = energy(ends, leader, max(place, 1u) - 1u);
        let later = energy(ends, leader, min(place + 1u, column.count - 1u));
        if own >= least && max(earlier, later) > own {
            continue;
        }
        for (var slide = first_slide; slide < min(first_slide + job.slides_at_once, job.slides); slide++) {
            let shifts = slide * job.members;
            let first = (place + column.count - ticks[shifts + leader] / ticks_a_box) % column.count;
            var total = 0.0;
            var is_new = true;
            for (var member = 0u; member < job.members; member++) {
                let part = energy(ends, member, (first + ticks[shifts + member] / ticks_a_box) % column.count);
                total += part;
                is_new &= member >= leader || part < share;
            }
            if total >= least && is_new {
                list(array(job.tiling, job.first_sheet + sheet, band, length, slide, first, bitcast<u32>(total)));
            }
        }
    }
}

// Twin: `Record` in trigger/gpu/patches.rs.
fn list(record: array<u32, 7>) {
    let first = atomicAdd(&gated.len, 7u);
    if first + 7u > arrayLength(&gated.words) {
        atomicStore(&gated.overflowed, 1u);
        return;
    }
    for (var word = 0u; word < 7u; word++) {
        gated.words[first + word] = record[word];
    }
}

// The real numbers of Σ d d† in each layer of a patch, less the noise's. A workgroup is one patch.
@compute @workgroup_size(WORKGROUP)
fn products(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let own = jobs[group.x];
    let sheet = extents[group.x].sheet - job.first_sheet;
    let length = extents[group.x].length;
    let each_layer = job.channels * job.channels;
    for (var index = lane; index < own.rows; index += WORKGROUP) {
        let layer = (own.first_row + index) / each_layer;
        // Each row has its diagonal, and then both parts of each earlier column.
        let row = u32(sqrt(f32(index % each_layer) + 0.5));
        let rest = index % each_layer - row * row;
        let column = select((rest - 1u) / 2u, row, rest == 0u);
        let starts = vec2u(extents[group.x].starts[row], extents[group.x].starts[column]);
        var sum = vec2f();
        for (var step = 0u; step < length; step++) {
            sum += inner(pixel(sheet, column, layer, starts.y + step), pixel(sheet, row, layer, starts.x + step));
        }
        let diagonal = 0.5 * sum.x - levels[layer * job.channels + row] * f32(length);
        features[own.first_feature + index] = select(sqrt(0.5) * sum[1u - rest % 2u], diagonal, rest == 0u);
    }
}

// The pixels of some layers that have enough energy, and after the scan those that pass.
// Twin: trigger/pixels.rs.

// Twin: `MemberLayout` in trigger/gpu/pixels.rs.
struct Member {
    first_point: u32,
    channels: u32,
    oversampling: u32,
    reach: u32,
}

// Twin: `Piece` in trigger/gpu/pixels.rs.
struct Piece {
    // The layers, counted through all resolutions, with `len` pixels each.
    first_layer: u32,
    layers: u32,
    len: u32,
    layer_words: u32,
    // The pixels within which the slides wrap around, and the runs of eight to be tried.
    first_time: u32,
    span: u32,
    first_run: u32,
    runs: u32,
    members: u32,
    slides: u32,
    slides_at_once: u32,
    gates: u32,
    ticks: u32,
    // The values in a pixel, and the room for tasks.
    stride: u32,
    capacity: u32,
    // Whether each run is a task, in order, with all its pixels.
    exhaustive: u32,
    least_energy: f32,
    least_likelihood: f32,
    keeps_maps: u32,
    first_map: u32,
    each: array<Member, 16>,
}

// What a task holds: for each pixel, its time in the span before any shift, and its slide.
struct Hits {
    layer: u32,
    filled: u32,
    places: array<vec2u, PIXELS>,
}

@group(0) @binding(0) var<uniform> job: Piece;
// [member][channel][layer][point]
@group(0) @binding(1) var<storage, read> points: array<vec2f>;
// [member][layer][pixel]
@group(0) @binding(2) var<storage, read_write> bounds: array<f32>;
// In ticks: the shifts as [slide][member], and then the start and end of each gate.
@group(0) @binding(3) var<storage, read> ticks: array<u32>;
@group(0) @binding(4) var<storage, read_write> live_tasks: atomic<u32>;
@group(0) @binding(5) var<storage, read_write> tasks: array<Task>;
@group(0) @binding(6) var<storage, read_write> hits: array<Hits>;
// [task][value][part][pixel]
@group(0) @binding(7) var<storage, read_write> pixels: array<f32>;
@group(0) @binding(8) var<storage, read> peaks: array<Peak>;
@group(0) @binding(9) var<storage, read_write> passed: List;
@group(0) @binding(10) var<storage, read_write> maps: array<Peak>;

fn tap(member: Member, channel: u32, layer: u32, time: u32, index: u32) -> vec2f {
    let len = job.len * member.oversampling;
    let point = (time * member.oversampling + len - member.reach + index) & (len - 1u);
    return points[member.first_point + (channel * job.layers + layer) * len + point];
}

// Each member's energy at its strongest tap. Twin: `MemberLayers::fill`.
@compute @workgroup_size(WORKGROUP)
fn bound(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = flat(id, groups);
    if index == 0u {
        atomicStore(&live_tasks, job.exhaustive * job.capacity);
    }
    let row = index / job.len;
    if row >= job.members * job.layers {
        return;
    }
    let member = job.each[row / job.layers];
    var strongest = 0.0;
    for (var k = 0u; k <= 2u * member.reach; k++) {
        var energy = 0.0;
        for (var channel = 0u; channel < member.channels; channel++) {
            let value = tap(member, channel, row % job.layers, index % job.len, k);
            energy += dot(value, value);
        }
        strongest = max(strongest, energy);
    }
    bounds[index] = strongest;
}

fn shift(slide: u32, member: u32) -> u32 {
    return ticks[slide * job.members + member] / job.ticks;
}

fn time_at(place: vec2u, member: u32) -> u32 {
    return job.first_time + (place.x + shift(place.y, member)) % job.span;
}

fn energy_of(member: u32, layer: u32, time: u32) -> f32 {
    return bounds[(member * job.layers + layer) * job.len + time];
}

// Whether the pixel has the energy, is in no gate, and is not found through an earlier member.
fn is_found(layer: u32, place: vec2u, leader: u32, share: f32) -> bool {
    var total = 0.0;
    for (var member = 0u; member < job.members; member++) {
        let energy = energy_of(member, layer, time_at(place, member));
        if member < leader && energy >= share {
            return false;
        }
        total += energy;
    }
    if total < job.least_energy {
        return false;
    }
    for (var pair = 0u; pair < job.gates * job.members; pair++) {
        let gate = job.slides * job.members + pair / job.members * 2u;
        let tick = time_at(place, pair % job.members) * job.ticks;
        if ticks[gate] <= tick && tick < ticks[gate + 1u] {
            return false;
        }
    }
    return true;
}

fn open(task: u32, layer: u32) {
    if task < job.capacity {
        tasks[task] = Task((job.first_layer + layer) * job.layer_words, task * job.stride);
        hits[task].layer = layer;
        hits[task].filled = 0u;
    }
}

// An invocation takes one run of one layer through some slides. Twin: `SlideGrid::coincidences`.
@compute @workgroup_size(WORKGROUP)
fn choose(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let index = flat(id, groups);
    let first_slide = index / (job.runs * job.layers) * job.slides_at_once;
    if first_slide >= job.slides {
        return;
    }
    let end_slide = min(first_slide + job.slides_at_once, job.slides);
    let layer = index / job.runs % job.layers;
    let first = (job.first_run + index % job.runs) * PIXELS;
    let share = job.least_energy / f32(job.members);
    var task = index;
    var filled = PIXELS;
    if job.exhaustive != 0u {
        open(task, layer);
        filled = 0u;
    }
    for (var offset = first; offset < min(first + PIXELS, job.span); offset++) {
        for (var leader = 0u; leader < job.members; leader++) {
            if !(energy_of(leader, layer, job.first_time + offset) >= share) {
                continue;
            }
            for (var slide = first_slide; slide < end_slide; slide++) {
                let place = vec2u((offset + job.span - shift(slide, leader)) % job.span, slide);
                if !is_found(layer, place, leader, share) {
                    continue;
                }
                if filled == PIXELS {
                    task = atomicAdd(&live_tasks, 1u);
                    open(task, layer);
                    filled = 0u;
                }
                if task < job.capacity {
                    hits[task].places[filled] = place;
                    hits[task].filled = filled + 1u;
                }
                filled++;
            }
        }
    }
}

// Copies one pixel's taps to where the scan reads them. Twin: `MemberLayers::append_taps`.
@compute @workgroup_size(WORKGROUP)
fn gather(@builtin(global_invocation_id) id: vec3u) {
    let task = id.x / PIXELS;
    let pixel = id.x % PIXELS;
    if task >= min(atomicLoad(&live_tasks), job.capacity) {
        return;
    }
    let is_filled = pixel < hits[task].filled;
    let place = select(vec2u(), hits[task].places[pixel], is_filled);
    var next = task * job.stride * 2u * PIXELS + pixel;
    for (var index = 0u; index < job.members; index++) {
        let member = job.each[index];
        let taps = 2u * member.reach + 1u;
        let time = time_at(place, index);
        for (var k = 0u; k < member.channels * taps; k++) {
            let value = select(vec2f(), tap(member, k / taps, hits[task].layer, time, k % taps), is_filled);
            pixels[next] = value.x;
            pixels[next + PIXELS] = value.y;
            next += 2u * PIXELS;
        }
    }
}

// Lists the pixels that pass, each with its values. Twin: `Passed` in trigger/gpu/pixels.rs.
@compute @workgroup_size(WORKGROUP)
fn keep(@builtin(global_invocation_id) id: vec3u) {
    let task = id.x / PIXELS;
    let pixel = id.x % PIXELS;
    let live = atomicLoad(&live_tasks);
    if id.x == 0u && live > job.capacity {
        atomicStore(&passed.overflowed, 1u);
    }
    if task >= min(live, job.capacity) || pixel >= hits[task].filled {
        return;
    }
    let layer = hits[task].layer;
    let place = hits[task].places[pixel];
    let peak = peaks[id.x];
    if job.keeps_maps != 0u {
        maps[job.first_map + layer * job.span + place.x] = peak;
    }
    if !(peak.likelihood >= job.least_likelihood) {
        return;
    }
    let words = 5u + 2u * job.stride;
    let first = atomicAdd(&passed.len, words);
    if first + words > arrayLength(&passed.words) {
        atomicStore(&passed.overflowed, 1u);
        return;
    }
    passed.words[first] = job.first_layer + layer;
    passed.words[first + 1u] = time_at(place, 0u);
    passed.words[first + 2u] = place.y;
    passed.words[first + 3u] = bitcast<u32>(peak.likelihood);
    passed.words[first + 4u] = peak.direction;
    for (var part = 0u; part < 2u * job.stride; part++) {
        passed.words[first + 5u + part] = bitcast<u32>(pixels[(2u * task * job.stride + part) * PIXELS + pixel]);
    }
}

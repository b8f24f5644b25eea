// The tiles that have enough energy to be worth a scan of the sky. Twin: compute/cpu/gate.rs.

// The workgroups of the scan, and the entries that its boxes take.
struct Queue {
    tiles: atomic<u32>,
    one: array<u32, 2>,
    entries: atomic<u32>,
}

// [sheet][member][layer][column] for `add_layers`, and [sheet][member][band][column] for `gate`.
@group(0) @binding(1) var<storage, read> energies: array<f32>;
@group(0) @binding(2) var<storage, read_write> sums: array<f32>;
@group(0) @binding(3) var<storage, read_write> queues: array<Queue>;
@group(0) @binding(4) var<storage, read_write> waiting: array<Waiting>;

// Each band's energy in each column.
@compute @workgroup_size(WORKGROUP)
fn add_layers(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let place = flat(id, groups);
    let bands = job.shapes / job.lengths;
    let stream = place / job.len / bands;
    if stream >= job.sheets * job.members {
        return;
    }
    let shape = shapes[place / job.len % bands * job.lengths];
    let first = (stream * job.layers + shape.first_layer) * job.len + place % job.len;
    var sum = 0.0;
    for (var layer = 0u; layer < shape.height; layer++) {
        sum += energies[first + layer * job.len];
    }
    sums[place] = sum;
}

// A box's sum, or a packet's best delay. A tile that would cross an end of the block has none.
fn member_energy(sheet: u32, band: u32, shape: Shape, member: u32, column: u32) -> f32 {
    let reach = job.sites[member].z;
    let first = column - shape.lead - reach;
    let count = shape.length + 2u * reach;
    if first >= job.len || first + count > job.len {
        return 0.0;
    }
    let start = ((sheet * job.members + member) * (job.shapes / job.lengths) + band) * job.len + first;
    var energy = 0.0;
    for (var step = 0u; step < count; step++) {
        let own = energies[start + step];
        energy = select(energy + own, max(energy, own), reach > 0u);
    }
    return energy;
}

// Of the tile at `column` in `slide`, with every member's part taken `later`.
fn energy_of(sheet: u32, band: u32, shape: Shape, slide: u32, column: u32, later: u32) -> f32 {
    var energy = 0.0;
    for (var member = 0u; member < job.members; member++) {
        energy += member_energy(sheet, band, shape, member, at_member(slide, member, column) + later);
    }
    return energy;
}

fn leads(sheet: u32, band: u32, shape: Shape, member: u32, column: u32) -> bool {
    let site = job.sites[member];
    let share = shape.gate * f32(site.y - site.x) / f32(job.channels);
    return member_energy(sheet, band, shape, member, column) >= share;
}

// Twin: `Plane::neighbours` in compute/tiling.rs.
fn is_neighbour(band: u32, shape: Shape) -> bool {
    return job.is_box == 1u && band < job.shapes / job.lengths && shapes[band * job.lengths].height == shape.height;
}

fn is_outshone(sheet: u32, band: u32, shape: Shape, tile: Tile) -> bool {
    for (var side = 0u; side < 4u; side++) {
        let step = 2u * (side % 2u) - 1u;
        let other = select(band, band + step, side >= 2u);
        let later = select(step * shape.stride, 0u, side >= 2u);
        if (side < 2u || is_neighbour(other, shape))
            && energy_of(sheet, other, shape, tile.slide, tile.column, later) > tile.energy + shape.margin {
            return true;
        }
    }
    return false;
}

// Each list has a size and the scans have a budget, so that no data can keep the device for long.
fn enqueue(shape: Shape, tile: Tile) {
    let entries = shape.height * job.pairs;
    if atomicLoad(&results.overflowed) == 1u {
        return;
    }
    let first_entry = atomicAdd(&queues[job.queue].entries, entries * job.is_box);
    let work = atomicAdd(&results.work, entries * job.groups);
    let place = atomicAdd(&queues[job.queue].tiles, 1u);
    if place < job.most_tiles && first_entry + entries <= job.most_entries && work < job.most_work {
        waiting[place] = Waiting(tile, first_entry);
    } else {
        atomicMin(&queues[job.queue].tiles, job.most_tiles);
        atomicStore(&results.overflowed, 1u);
    }
}

// An invocation has one shape and column. Some member must hold its share of the gate there, for
// the slides to be tried.
@compute @workgroup_size(WORKGROUP)
fn gate(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let place = flat(id, groups);
    let index = place / job.len % job.shapes;
    let sheet = place / job.len / job.shapes;
    let shape = shapes[index];
    let own = place % job.len * shape.stride;
    if sheet >= job.sheets || own - job.span_start >= job.span_len {
        return;
    }
    let band = index / job.lengths;
    let number = job.first_sheet + sheet;
    for (var leader = 0u; leader < job.members; leader++) {
        if !leads(sheet, band, shape, leader, own) {
            continue;
        }
        for (var slide = job.first_slide; slide < job.first_slide + job.slides; slide++) {
            let column = wrapped(own + job.span_len - shift(slide, leader));
            let energy = energy_of(sheet, band, shape, slide, column, 0u);
            var passes = energy >= shape.gate;
            // An earlier member that holds its share has found this tile already.
            for (var member = 0u; passes && member < leader; member++) {
                passes = !leads(sheet, band, shape, member, at_member(slide, member, column));
            }
            let tile = Tile(job.plane, number % job.sheets_per_block, index, column, slide, energy, number / job.sheets_per_block);
            if passes && (job.is_coherent == 1u || log_term_of_energy(shape, energy) >= job.term_floor)
                && !is_outshone(sheet, band, shape, tile) {
                enqueue(shape, tile);
            }
        }
    }
}

// A driver may drop a submission and still report that it is done. So each ends with this.
@compute @workgroup_size(1)
fn stamp() {
    results.stamp = job.stamp;
}

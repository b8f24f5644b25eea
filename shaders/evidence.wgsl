// A tile's Bayes factor, averaged over the sky. Twin: compute/cpu/scan.rs, which has the formula.
//
// A workgroup has one tile. It first sums a box's products y y† over time. Each invocation then
// takes every 64th direction. No array is kept in registers, so any detector fits.

const LANES = 16u;
const BLIND = 1e-30;

// Over some directions: the greatest log summand and its direction, the sum relative to that, and
// the greatest likelihood.
struct Mean {
    most: f32,
    direction: u32,
    sum: f32,
    likelihood: f32,
}

// [sheet][channel][layer][column]
@group(0) @binding(1) var<storage, read> values: array<vec2f>;
// [layer][matrix][row][column]
@group(0) @binding(2) var<storage, read> noise: array<vec2f>;
// The pairs, as two channels and their members, and then the grid's table.
@group(0) @binding(3) var<storage, read> sky: array<u32>;
@group(0) @binding(4) var<storage, read> waiting: array<Waiting>;
@group(0) @binding(5) var<storage, read_write> entries: array<vec2f>;

var<workgroup> means: array<Mean, WORKGROUP>;
var<workgroup> is_overflowed: u32;

fn pair_at(index: u32) -> vec4u {
    return vec4u(sky[4u * index], sky[4u * index + 1u], sky[4u * index + 2u], sky[4u * index + 3u]);
}

fn table(direction: u32, row: u32) -> f32 {
    let group = direction / LANES;
    return bitcast<f32>(sky[4u * job.pairs + (group * job.rows_per_group + row) * LANES + direction % LANES]);
}

fn row_start(tile: Tile, channel: u32, layer: u32) -> u32 {
    let sheet = tile.block * job.sheets_per_block + tile.sheet - job.first_sheet;
    return ((sheet * job.channels + channel) * job.layers + layer) * job.len;
}

// One entry of C, with the pair's members taken `later`. Twin: `multiply`.
fn entry(tile: Tile, shape: Shape, layer: u32, pair: vec4u, later: vec2u) -> vec2f {
    let columns = vec2u(at_member(tile.slide, pair.z, tile.column), at_member(tile.slide, pair.w, tile.column));
    let first = columns + later - shape.lead;
    if max(first.x, first.y) > job.len - shape.length {
        return vec2f();
    }
    let starts = vec2u(row_start(tile, pair.x, layer), row_start(tile, pair.y, layer)) + first;
    var sum = vec2f();
    for (var step = 0u; step < shape.length; step++) {
        sum += inner(values[starts.y + step], values[starts.x + step]);
    }
    let steps = (job.first_layer + layer) * (columns.x - columns.y) % 8u;
    return shape.independence * product(sum, phasor(f32(steps) * job.turns_per_column));
}

// The columns by which a group of directions delays a member.
fn delay(direction: u32, member: u32) -> u32 {
    let reach = f32(job.sites[member].z);
    return u32(i32(clamp(round(table(direction, 1u + job.members + member) * job.rate_hz), -reach, reach)));
}

fn at_direction(own: Waiting, shape: Shape, direction: u32) -> Mean {
    let variances = VARIANCES * shape.variance;
    var gains = vec3f();
    var logs = vec3f();
    for (var place = 0u; place < shape.height; place++) {
        let layer = shape.first_layer + place;
        let frequency_hz = f32(job.first_layer + layer) * job.spacing_hz;
        var s = vec4f();
        var n = vec4f();
        for (var index = 0u; index < job.pairs; index++) {
            let pair = pair_at(index);
            var data: vec2f;
            if job.is_box == 1u {
                data = entries[own.first_entry + place * job.pairs + index];
            } else {
                data = entry(own.tile, shape, layer, pair, vec2u(delay(direction, pair.z), delay(direction, pair.w)));
            }
            let row = 1u + 2u * job.members + 4u * index;
            let products = vec4f(table(direction, row), table(direction, row + 1u), table(direction, row + 2u), table(direction, row + 3u));
            if pair.z == pair.w {
                n += products * noise[((3u * layer + 2u) * job.channels + pair.x) * job.channels + pair.y].xxxy;
            } else {
                let delay_s = table(direction, 1u + pair.z) - table(direction, 1u + pair.w);
                data = product(data, phasor(delay_s * frequency_hz));
            }
            s += products * data.xxxy;
        }
        let scale = 2.0 / (n.x + n.y + BLIND);
        s *= scale;
        n *= scale;
        let crossed = dot(n.yx, s.xy) - 2.0 * dot(n.zw, s.zw);
        let sizes = 1.0 + variances * (2.0 + variances * max(n.x * n.y - dot(n.zw, n.zw), 0.0));
        gains += (s.x + s.y + variances * crossed) * variances / sizes;
        logs += precise_log(sizes);
    }
    let summands = gains - shape.independence * f32(shape.length) * logs + table(direction, 0u) + LOG_CHANCES;
    let most = greatest(summands);
    return Mean(most, direction, dot(exp(summands - most), vec3f(1.0)), gains.z);
}

// A tie goes to the first direction.
fn joined(a: Mean, b: Mean) -> Mean {
    let most = max(a.most, b.most);
    let sum = a.sum * exp(max(a.most - most, -80.0)) + b.sum * exp(max(b.most - most, -80.0));
    let direction = better(Peak(a.most, a.direction), Peak(b.most, b.direction)).direction;
    return Mean(most, direction, sum, max(a.likelihood, b.likelihood));
}

@compute @workgroup_size(WORKGROUP)
fn scan(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    if lane == 0u {
        is_overflowed = atomicLoad(&results.overflowed);
    }
    if workgroupUniformLoad(&is_overflowed) == 1u {
        return;
    }
    let own = waiting[group.x];
    let shape = shapes[own.tile.shape];
    for (var place = lane; place < job.is_box * shape.height * job.pairs; place += WORKGROUP) {
        let layer = shape.first_layer + place / job.pairs;
        entries[own.first_entry + place] = entry(own.tile, shape, layer, pair_at(place % job.pairs), vec2u());
    }
    storageBarrier();

    var mean = Mean(-1e30, 0u, 0.0, 0.0);
    for (var direction = lane; direction < job.groups * LANES; direction += WORKGROUP) {
        mean = joined(mean, at_direction(own, shape, direction));
    }
    means[lane] = mean;
    workgroupBarrier();
    if lane > 0u {
        return;
    }
    for (var other = 1u; other < WORKGROUP; other++) {
        mean = joined(mean, means[other]);
    }
    var log_evidence = log_term_of_energy(shape, own.tile.energy);
    var likelihood = own.tile.energy;
    if job.is_coherent == 1u {
        log_evidence = shape.log_prior + mean.most + log(mean.sum);
        likelihood = mean.likelihood;
    }
    if log_evidence < job.term_floor {
        return;
    }
    let place = atomicAdd(&results.len, 1u);
    if place >= job.most_terms {
        atomicStore(&results.overflowed, 1u);
        return;
    }
    results.terms[place] = Term(own.tile, log_evidence, likelihood, mean.direction, array<vec2f, 6>());
    for (var channel = 0u; channel < min(job.channels, 6u); channel++) {
        results.terms[place].pixel[channel] = values[row_start(own.tile, channel, shape.first_layer) + own.tile.column];
    }
}

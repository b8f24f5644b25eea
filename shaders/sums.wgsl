// The likelihood of a patch for each direction, and the best of them. Twin: sky/cpu/sums.rs.

// Twin: `SumDispatch` in sky/gpu/sums.rs.
struct SumDispatch {
    patches: u32,
    // A tile is the directions of a workgroup, and `rows` are those of the table.
    tiles: u32,
    rows: u32,
    first_peak: u32,
}

@group(0) @binding(0) var<uniform> job: SumDispatch;
// [tile][row][direction]
@group(0) @binding(1) var<storage, read> table: array<f32>;
@group(0) @binding(2) var<storage, read> jobs: array<SumJob>;
@group(0) @binding(3) var<storage, read> features: array<f32>;
// [patch][tile]
@group(0) @binding(4) var<storage, read_write> tile_peaks: array<Peak>;
@group(0) @binding(5) var<storage, read_write> peaks: array<Peak>;

var<workgroup> totals: array<f32, WORKGROUP>;

// A workgroup is one patch (x) and one tile (y).
@compute @workgroup_size(WORKGROUP)
fn sum(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let own = jobs[group.x];
    let first = (group.y * job.rows + own.first_row) * WORKGROUP + lane;
    var total = 0.0;
    for (var row = 0u; row < own.rows; row++) {
        total = fma(table[first + row * WORKGROUP], features[own.first_feature + row], total);
    }
    totals[lane] = total;
    workgroupBarrier();
    if lane == 0u {
        var peak = Peak();
        for (var other = 0u; other < WORKGROUP; other++) {
            peak = better(peak, Peak(totals[other], group.y * WORKGROUP + other));
        }
        tile_peaks[group.x * job.tiles + group.y] = peak;
    }
}

// The best of each patch's tiles.
@compute @workgroup_size(WORKGROUP)
fn reduce(@builtin(global_invocation_id) id: vec3u) {
    if id.x < job.patches {
        var peak = Peak();
        for (var tile = 0u; tile < job.tiles; tile++) {
            peak = better(peak, tile_peaks[id.x * job.tiles + tile]);
        }
        peaks[job.first_peak + id.x] = peak;
    }
}

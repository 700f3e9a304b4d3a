namespace Zbo.Core

/// A closed convex feasible set for the leader.
[<NoEquality; NoComparison>]
type Region =
    /// No limit.
    | Everywhere
    /// Bounds on each variable.
    | Within of Box
    /// The points within a distance of a centre.
    | Ball of centre: float[] * radius: float
    /// Non-negative entries with the given sum.
    | Simplex of total: float
    /// The caller's Euclidean projection.
    | Projection of (float[] -> float[])
    /// A box with known constraints, which a `Model` makes. It need not be convex.
    | CutBox of Cut
/// Projections and stationarity.
[<RequireQualifiedAccess>]
module Region =
    let private ontoSimplex (total: float) (point: float[]) : float[] =
        let descending = Array.sortDescending point
        let sums = Array.scan (+) 0.0 descending
        let threshold = Seq.max (Seq.init point.Length (fun i -> (sums[i + 1] - total) / float (i + 1)))
        point |> Array.map (fun entry -> max 0.0 (entry - threshold))

    /// The nearest point of the region.
    let project (region: Region) (point: float[]) : float[] =
        match region with
        | Everywhere -> point
        | Within box -> Box.clamp box point
        | Ball(centre, radius) ->
            let distance = Vec.norm (Vec.subtract point centre)
            if distance <= radius then point else Vec.between centre point (radius / distance)
        | Simplex total -> ontoSimplex total point
        // Copies both ways, so that a projection that works in place cannot reach into a state.
        | Projection projection -> Array.copy (projection (Array.copy point))
        | CutBox cut -> Cut.project cut point
    /// The hard bounds of the region, if it has such.
    let box (region: Region) : Box option =
        match region with
        | Within box
        | CutBox { Hull = box } -> Some box
        | _ -> None

    /// Whether the follower may be solved at a point. Only known constraints forbid that within the bounds.
    let internal admits (region: Region) (point: float[]) : bool =
        match region with
        | CutBox cut -> Cut.admits cut point
        | _ -> true

    /// Whether a point lies in the region, but for rounding.
    let internal contains (region: Region) (point: float[]) : bool =
        let nearest = project region point
        admits region point && Vec.norm (Vec.subtract nearest point) <= 1e-9 * Vec.norm nearest

    /// The nearest point at which the follower may be solved.
    let internal admitted (region: Region) (point: float[]) : float[] =
        if region.IsCutBox then project region point else point

    /// A box with the region's known constraints, on variables that `outer` turns into the region's own.
    let internal restated (outer: float[] -> float[]) (hull: Box, anchor: float[]) (region: Region) : Region =
        match region with
        | CutBox cut when hull.Min <> hull.Max -> CutBox(Cut.restated outer (hull, anchor) cut)
        | _ -> Within hull
    /// How many inequalities and equalities `asConstraint` gives.
    let internal sides (region: Region) : int * int =
        match region with
        | Ball _ -> 1, 0
        | Simplex _ -> 0, 1
        | CutBox cut -> cut.Sides
        | _ -> 0, 0

    /// What bounds do not say of a region, as values that are at most 0 and then values that are 0.
    let internal asConstraint (region: Region) (point: float[]) : float[] =
        match region with
        | Ball(centre, radius) -> [| let away = Vec.subtract point centre in Vec.dot away away - radius * radius |]
        | Simplex total -> [| Array.sum point - total |]
        | CutBox cut -> cut.Overshoots point
        | _ -> [||]

    /// A projected gradient step.
    let descend (region: Region) (step: float) (point: float[]) (gradient: float[]) : float[] =
        project region (Vec.addScaled point -step gradient)

    /// The gradient mapping (x − P(x − step·gradient)) / step, which is zero exactly at stationary points.
    let gradientMapping (region: Region) (step: float) (point: float[]) (gradient: float[]) : float[] =
        match region with
        | Everywhere -> gradient
        | _ -> Vec.scale (1.0 / step) (Vec.subtract point (descend region step point gradient))

namespace Zbo.Core

/// Bounds on each variable; infinite ones are allowed. No evaluation leaves a box.
type Box = { Min: float[]; Max: float[] }

/// A closed convex feasible set for the leader.
[<NoEquality; NoComparison>]
type Region =
    | Everywhere
    | Within of Box
    | Ball of centre: float[] * radius: float
    /// Non-negative entries with the given sum.
    | Simplex of total: float
    /// The caller's Euclidean projection.
    | Projection of (float[] -> float[])

/// Working with boxes.
[<RequireQualifiedAccess>]
module Box =
    /// The box that bounds nothing.
    let unbounded (size: int) : Box = { Min = Array.create size -infinity; Max = Array.create size infinity }

    /// Whether no bound is finite.
    let isUnbounded (box: Box) : bool =
        let only (value: float) (bounds: float[]) =
            System.MemoryExtensions.IndexOfAnyExcept(System.ReadOnlySpan bounds, value) < 0
        only -infinity box.Min && only infinity box.Max

    /// The nearest point of the box.
    let clamp (box: Box) (point: float[]) : float[] =
        Array.init point.Length (fun i -> min box.Max[i] (max box.Min[i] point[i]))

    /// Whether each entry of a point is off its bounds.
    let internal inside (box: Box) (point: float[]) : bool[] =
        point |> Array.mapi (fun i at -> box.Min[i] < at && at < box.Max[i])

    /// The steps from a point that stay in the box.
    let around (point: float[]) (box: Box) : Box = {
        Min = Vec.subtract box.Min point
        Max = Vec.subtract box.Max point
    }

    /// point + step, kept in the box. An entry that was sent to a bound lands on it exactly, whatever the rounding.
    let advance (box: Box) (point: float[]) (step: float[]) : float[] =
        Array.init point.Length (fun i ->
            if step[i] <= box.Min[i] - point[i] then box.Min[i]
            elif step[i] >= box.Max[i] - point[i] then box.Max[i]
            else min box.Max[i] (max box.Min[i] (point[i] + step[i])))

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

    /// The hard bounds of the region, if it is a box.
    let box (region: Region) : Box option =
        match region with
        | Within box -> Some box
        | _ -> None

    /// A ball as a value that is at most 0, or a simplex's sum as one that is 0. Other regions have none.
    let internal asConstraint (region: Region) (point: float[]) : float[] =
        match region with
        | Ball(centre, radius) -> [| let away = Vec.subtract point centre in Vec.dot away away - radius * radius |]
        | Simplex total -> [| Array.sum point - total |]
        | _ -> [||]

    /// A projected gradient step.
    let descend (region: Region) (step: float) (point: float[]) (gradient: float[]) : float[] =
        project region (Vec.addScaled point -step gradient)

    /// The gradient mapping (x − P(x − step·gradient)) / step, which is zero exactly at stationary points.
    let gradientMapping (region: Region) (step: float) (point: float[]) (gradient: float[]) : float[] =
        match region with
        | Everywhere -> gradient
        | _ -> Vec.scale (1.0 / step) (Vec.subtract point (descend region step point gradient))

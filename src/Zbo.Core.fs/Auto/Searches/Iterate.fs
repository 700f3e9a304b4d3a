namespace Zbo.Core

/// x, the follower's y and the adjoint w.
type internal Iterate = { Leader: float[]; Answer: float[]; Adjoint: float[] }

/// An average that fresh scenarios did not refute, and its values on them.
type internal Confirmed = { Point: Iterate; Values: Values }

[<RequireQualifiedAccess>]
module internal Iterate =
    let pair (at: Iterate) : Pair = at.Leader, at.Answer

    let isFinite (at: Iterate) : bool =
        Vec.isFinite at.Leader && Vec.isFinite at.Answer && Vec.isFinite at.Adjoint

    /// The iterate that lies the given share of the way from a to b.
    let between (a: Iterate) (b: Iterate) (share: float) : Iterate = {
        Leader = Vec.between a.Leader b.Leader share
        Answer = Vec.between a.Answer b.Answer share
        Adjoint = Vec.between a.Adjoint b.Adjoint share
    }

    /// A mean of iterates, brought back inside the sets that rounding may have taken it out of.
    let confined (problem: Problem) (scales: Scales) (mean: Iterate) : Iterate = {
        mean with
            Leader = Region.project problem.XRegion mean.Leader
            Answer = Box.clamp scales.Bounds.OfY mean.Answer
    }

    /// The values at an iterate, on each of some scenarios. The difference is so many radii wide.
    let sample (scales: Scales) (differenceWidth: float) (seeds: int[]) (at: Iterate) : Ask<Values> =
        let terms = Correction.ofAdjoint scales differenceWidth at.Adjoint 1.0 at.Answer
        Observed.take (BasePoint.ofScales Layout.plain scales (pair at)) terms (seeds, true) (pair at)
        |> Ask.map _.Values

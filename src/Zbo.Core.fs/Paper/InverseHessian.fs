/// Algorithm 1: the inverse of the follower's Hessian times the leader's gradient in y, by stochastic gradient descent.
[<RequireQualifiedAccess>]
module Zbo.Core.InverseHessian

open System

/// `solve`, with each entry of y in a unit of its own. No probe depends on the iterate, so all are asked for in one batch.
let internal solveIn
    (units: float[])
    (upper: Site)
    (lower: Site)
    (step: float, count: int)
    (key: Key)
    (start: float[])
    : Ask<float[]> =
    Schedule.positive (nameof step) step |> ignore
    Schedule.count (nameof count) count |> ignore
    let descend ((slopeProbes: Probes, rises: float[], _: float), (hessianProbes: Probes, curvatures: float[])) =
        let inverse, ofLower, ofUpper =
            lower.AlongY.Inverse, Spread.descent units lower.AlongY, Spread.descent units upper.AlongY
        let z, hessianDirections, slopeDirections =
            Array.copy start, Probes.directions hessianProbes 1, Probes.directions slopeProbes 1
        for t in 0 .. count - 1 do
            if Double.IsFinite(rises[t] + curvatures[t]) then
                let scaled = Vec.multiply z inverse
                let direction = hessianDirections.Draw t
                Vec.addWeightedOver 0 z.Length z z (-step * curvatures[t] * Vec.dot direction scaled) ofLower direction
                Vec.addWeightedOver 0 z.Length z z (step * curvatures[t]) ofLower scaled
                Vec.addWeightedOver 0 z.Length z z (step * rises[t]) ofUpper (slopeDirections.Draw t)
        z
    let slopes =
        Estimators.firstDifferences { upper with AlongX = Spread.still upper.AlongX } count (Key.child 0 key)
    Ask.both slopes (Estimators.secondDifferences lower count (Key.child 1 key)) |> Ask.map descend

/// Approximates (∇²_yy g)⁻¹ ∇_y f with `count` steps of the given size (γ), from `start`. The two sites give the
/// point and the radii for F and for G.
let solve (upper: Site) (lower: Site) (step: float, count: int) (key: Key) (start: float[]) : Ask<float[]> =
    solveIn (Array.create start.Length 1.0) upper lower (step, count) key start

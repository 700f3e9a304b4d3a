namespace Zbo.Core

/// How far Gaussian probes reach along each variable of one block, and the box that they stay in.
[<NoEquality; NoComparison>]
type Spread = internal {
    Radii: float[]
    /// One over each radius, and 0 for a variable that cannot move.
    Inverse: float[]
    Bounds: Box option
    Moves: bool
}

/// Placing probes.
[<RequireQualifiedAccess>]
module Spread =
    let internal requireRadius (name: string) (radius: float) : unit =
        if not (radius >= 0.0 && radius < infinity) then
            invalidArg
                name
                (System.FormattableString.Invariant $"{name} is {radius}, but must be finite and not negative.")

    /// The radius along each variable.
    let radii (spread: Spread) : float[] = Array.copy spread.Radii

    /// A radius for each variable, cut where the box is too narrow for the longest direction.
    let ofRadii (box: Box option) (radii: float[]) : Spread =
        for radius in radii do
            requireRadius "radius" radius
        let fitted =
            match box with
            | None -> radii
            | Some box -> radii |> Array.mapi (fun i r -> min r ((box.Max[i] - box.Min[i]) / (2.0 * Gaussian.Bound)))
        {
            Radii = fitted
            Inverse = fitted |> Array.map (fun radius -> if radius > 0.0 then 1.0 / radius else 0.0)
            Bounds = box
            Moves = Vec.largest fitted > 0.0
        }

    /// One radius for all variables.
    let uniform (box: Box option) (size: int) (radius: float) : Spread = ofRadii box (Array.create size radius)

    /// A radius for x, in the problem's units.
    let internal inX (problem: Problem) (radius: float) : Spread =
        ofRadii (Region.box problem.XRegion) (Vec.scale radius (Problem.xUnits problem))

    /// The same for y.
    let internal inY (problem: Problem) (radius: float) : Spread =
        ofRadii problem.YBox (Vec.scale radius (Problem.yUnits problem))

    /// What turns a rise along a direction into a gradient step, where each variable has a unit of its own.
    let internal descent (units: float[]) (spread: Spread) : float[] =
        Vec.multiply (Vec.multiply units units) spread.Inverse

    /// The same block, left where it is.
    let internal still (spread: Spread) : Spread = { spread with Moves = false }

    /// Whether no probe around this point can meet the box.
    let internal isClear (spread: Spread) (origin: float[]) : bool =
        match spread.Bounds with
        | Some box when spread.Moves ->
            let room (i: int) =
                min (origin[i] - box.Min[i]) (box.Max[i] - origin[i])
            Seq.forall (fun i -> room i >= Gaussian.Bound * spread.Radii[i]) (seq { 0 .. origin.Length - 1 })
        | _ -> true

    /// origin + sign·radii∘direction, written to the target unless the origin itself will do. Near a bound all the
    /// points of a difference slide inwards together: clipping one alone would bias the difference.
    let internal place
        (spread: Spread)
        (twoSided: bool)
        (origin: float[])
        (direction: float[])
        (sign: float)
        (target: float[])
        : float[] =
        match spread.Bounds with
        | _ when not spread.Moves -> origin
        | None when sign = 0.0 -> origin
        | None ->
            Vec.addWeightedOver 0 target.Length target origin sign spread.Radii direction
            target
        | Some box ->
            for i in 0 .. origin.Length - 1 do
                let offset = spread.Radii[i] * direction[i]
                let below = if twoSided then abs offset else max 0.0 -offset
                let above = if twoSided then abs offset else max 0.0 offset
                let centre = min (box.Max[i] - above) (max (box.Min[i] + below) origin[i])
                target[i] <- min box.Max[i] (max box.Min[i] (centre + sign * offset))
            target

    /// The two ends of a forward difference along one direction.
    let internal pair (spread: Spread) (origin: float[]) (direction: float[]) : struct (float[] * float[]) =
        let start =
            if spread.Bounds.IsNone then
                origin
            else
                place spread false origin direction 0.0 (Vec.zeros origin.Length)
        struct (start, place spread false origin direction 1.0 (Vec.zeros origin.Length))

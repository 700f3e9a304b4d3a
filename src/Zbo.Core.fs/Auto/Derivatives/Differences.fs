namespace Zbo.Core

open System

/// The parabola through the centre and two nodes of an axis. With one node, `Far` is 0; with none, `Near` is too.
[<Struct>]
type internal Parabola = { Slope: float; Curvature: float; Near: float; Far: float }

/// A surface's value at its centre, and its parabolas along some axes.
type internal Profile = {
    Centre: float
    Axes: Axis[]
    Parabolas: Parabola[]
    /// Failures left some axis unmeasured. Its slope reads 0.
    HasLost: bool
}

[<RequireQualifiedAccess>]
module internal Parabola =
    let unmeasured: Parabola = { Slope = 0.0; Curvature = 0.0; Near = 0.0; Far = 0.0 }

    /// From the rises above the centre at two nodes.
    let through (near: float, nearRise: float) (far: float, farRise: float) : Parabola =
        let curvature = 2.0 * (farRise / far - nearRise / near) / (far - near)
        {
            Slope = nearRise / near - curvature * near / 2.0
            Curvature = curvature
            Near = near
            Far = far
        }

    let rise (parabola: Parabola) (by: float) : float =
        by * (parabola.Slope + parabola.Curvature * by / 2.0)

    /// The standard deviation of a second difference, for values whose own is 1.
    let secondDifferenceNoise: float = sqrt 6.0

    /// The second difference.
    let secondDifference (parabola: Parabola) : float =
        abs parabola.Curvature * parabola.Near * parabola.Near

    /// The standard deviation of the slope, for values whose own is 1.
    let slopeNoise (parabola: Parabola) : float =
        if parabola.Near = 0.0 then 0.0
        elif parabola.Far = 0.0 then sqrt 2.0 / abs parabola.Near
        elif parabola.Far * parabola.Near < 0.0 then sqrt 0.5 / abs parabola.Near
        else sqrt 6.5 / abs parabola.Near

/// Finite differences of every output of a surface, which keep to the bounds, and go round points that fail.
[<RequireQualifiedAccess>]
module internal Differences =
    /// A one-sided slope is over three times as noisy as a central one, so a central one may be that much shorter.
    [<Literal>]
    let private OneSidedPenalty = 3.0

    /// The spacing of nodes that reach so many spacings each way, or twice as many one way, and whether they are central.
    let layout (multiple: float) (axis: Axis) : struct (float * bool) =
        let central = min axis.Radius (min axis.Below axis.Above / multiple)
        let oneSided = min axis.Radius (max axis.Below axis.Above / (2.0 * multiple))
        if OneSidedPenalty * central > oneSided then struct (central, true)
        elif axis.Above >= axis.Below then struct (oneSided, false)
        else struct (-oneSided, false)

    /// The share of its radius at which a difference that failed is tried again. It is odd, to keep clear of earlier points.
    [<Literal>]
    let private Closer = 0.71

    /// What to try after a failure: each side alone, and then much closer in.
    let private detours: (Axis -> Axis) list = [
        fun axis -> { axis with Above = 0.0; Radius = sqrt Closer * axis.Radius }
        fun axis -> { axis with Below = 0.0; Radius = Closer * axis.Radius }
        fun axis -> { axis with Radius = pown Closer 7 * axis.Radius }
    ]

    /// Where an axis is differenced, as a parabola that has yet to be measured.
    let nodes (isCentral: bool) (axis: Axis) : Parabola =
        if isCentral then
            let struct (spacing, isAround) = layout 1.0 axis
            {
                Parabola.unmeasured with
                    Near = spacing
                    Far = (if isAround then -spacing else 2.0 * spacing)
            }
        else
            let up, down = min (abs axis.Radius) axis.Above, min (abs axis.Radius) axis.Below
            {
                Parabola.unmeasured with
                    Near = if up > down || (up = down && axis.Radius > 0.0) then up else -down
            }

    /// The outputs at the centre, and for each its parabolas.
    let private once
        (surface: Surface)
        (centre: float[] option)
        (isCentral: bool)
        (axes: Axis[])
        : Ask<float[] * Parabola[][]> =
        let planned = Array.map (nodes isCentral) axes
        let live = Dense.indicesOf (planned |> Array.map (fun one -> one.Near <> 0.0))
        let each = if isCentral then 2 else 1
        let count = each * live.Length + (if centre.IsNone then 1 else 0)
        let move (i: int) =
            if i = each * live.Length then
                Move.stay
            else
                let k = live[i / each]
                Move.along axes[k].Index (if i % each = 0 then planned[k].Near else planned[k].Far)
        let read (values: float[]) =
            let heights = centre |> Option.defaultWith (fun () -> values[values.Length - values.Length / count ..])
            let parabolas (output: int) (height: float) =
                let fitted = Array.copy planned
                let rise (node: int) =
                    values[node * heights.Length + output] - height
                for i in 0 .. live.Length - 1 do
                    let one = planned[live[i]]
                    fitted[live[i]] <-
                        if isCentral then
                            Parabola.through (one.Near, rise (2 * i)) (one.Far, rise (2 * i + 1))
                        else
                            { one with Slope = rise i / one.Near }
                fitted
            heights, Array.mapi parabolas heights
        surface count move |> Ask.map read

    let private isLost (parabola: Parabola) : bool =
        not (Double.IsFinite parabola.Slope && Double.IsFinite parabola.Curvature)

    /// Forward or central differences along the axes: a profile for each output. None if the centre fails.
    let profiles (surface: Surface) (centre: float[] option) (isCentral: bool) (axes: Axis[]) : Ask<Profile[] option> =
        let rec mend (left: (Axis -> Axis) list) (heights: float[]) (found: Parabola[][]) =
            match left, Dense.indicesOf (Array.map isLost found[0]) with
            | detour :: others, lost when lost.Length > 0 ->
                let mended (old: Parabola[]) (again: Parabola[]) =
                    let all = Array.copy old
                    Array.iter2
                        (fun k (one: Parabola) ->
                            if one.Near <> 0.0 then
                                all[k] <- one)
                        lost
                        again
                    all
                once surface (Some heights) isCentral (lost |> Array.map (fun k -> detour axes[k]))
                |> Ask.bind (snd >> Array.map2 mended found >> mend others heights)
            | _, lost ->
                let profile (height: float) (parabolas: Parabola[]) =
                    let known = parabolas |> Array.map (fun one -> if isLost one then Parabola.unmeasured else one)
                    { Centre = height; Axes = axes; Parabolas = known; HasLost = lost.Length > 0 }
                Done(Some(Array.map2 profile heights found))
        once surface centre isCentral axes
        |> Ask.bind (fun (heights, found) -> if Vec.isFinite heights then mend detours heights found else Done None)

    /// The same for a surface with one output.
    let profile (surface: Surface) (centre: float option) (isCentral: bool) (axes: Axis[]) : Ask<Profile option> =
        profiles surface (Option.map Array.singleton centre) isCentral axes |> Attempt.map Array.head

    /// Forward differences with a second node on each axis: across the centre if there is room, and else on the same side.
    let completed (surface: Surface) (forward: Profile[]) : Ask<Profile[] option> =
        let other (axis: Axis) ({ Near = near }: Parabola) =
            let behind, ahead = if near > 0.0 then axis.Below, axis.Above else axis.Above, axis.Below
            let factor =
                if behind >= abs near then -1.0
                elif ahead >= 2.0 * abs near then 2.0
                else 0.5
            { axis with Radius = factor * near }
        let joined (a: Parabola) (b: Parabola) =
            if b.Near = 0.0 then
                a
            else
                Parabola.through (a.Near, a.Slope * a.Near) (b.Near, b.Slope * b.Near)
        let both (first: Profile) (second: Profile) = {
            first with
                Parabolas = Array.map2 joined first.Parabolas second.Parabolas
                HasLost = first.HasLost || second.HasLost
        }
        Array.map2 other forward[0].Axes forward[0].Parabolas
        |> profiles surface (Some(forward |> Array.map _.Centre)) false
        |> Attempt.map (Array.map2 both forward)

    let slopes (profile: Profile) : float[] = profile.Parabolas |> Array.map _.Slope

    let private curvatures (profile: Profile) : float[] =
        profile.Parabolas |> Array.map _.Curvature

    /// The standard deviation of each slope, for values with this one.
    let slopeNoise (noise: float) (profile: Profile) : float[] =
        profile.Parabolas |> Array.map (fun parabola -> noise * Parabola.slopeNoise parabola)

    /// Each output's mixed second derivatives for pairs of the axes: from one corner each, or for second order from two.
    /// A pair that fails twice reads 0.
    let mixed (surface: Surface) (all: Profile[]) (isCentral: bool) (pairs: struct (int * int)[]) : Ask<float[][]> =
        let fromCorners (node: Parabola -> float) (chosen: struct (int * int)[]) =
            let corner (struct (a, b): struct (int * int)) =
                let axes, parabolas = all[0].Axes, all[0].Parabolas
                {
                    Axis = axes[a].Index
                    By = node parabolas[a]
                    Other = axes[b].Index
                    OtherBy = node parabolas[b]
                }
            let entries (values: float[]) (output: int) (own: Profile) =
                chosen
                |> Array.mapi (fun i (struct (a, b) as pair) ->
                    let move = corner pair
                    let alone = Parabola.rise own.Parabolas[a] move.By + Parabola.rise own.Parabolas[b] move.OtherBy
                    if move.By * move.OtherBy = 0.0 then
                        0.0
                    else
                        (values[i * all.Length + output] - own.Centre - alone) / move.By / move.OtherBy)
            surface chosen.Length (fun i -> corner chosen[i])
            |> Ask.map (fun values -> Array.mapi (entries values) all)
        ask {
            let! corners =
                Ask.all [|
                    fromCorners _.Near pairs
                    if isCentral then
                        fromCorners _.Far pairs
                |]
            let entries = Array.transpose corners |> Array.map Sample.mean
            let lost = Dense.indicesOf (Array.map (Double.IsFinite >> not) entries[0])
            let! again = fromCorners (fun one -> Closer * one.Near) (lost |> Array.map (Array.get pairs))
            let mend (own: float[]) =
                Array.iter2 (fun i value -> own[i] <- defaultArg (Attempt.finite value) 0.0) lost
            Array.iter2 mend entries again
            return entries
        }

    /// The curvatures that noise can fake in a Hessian of some size, at these radii. The largest eigenvalue of a symmetric
    /// matrix of independent errors is 2√m of their deviation.
    let leastCurvatures (noise: float) (size: int) (radii: float[]) : float[] =
        radii |> Array.map (fun radius -> 2.0 * sqrt (float size) * noise / radius ** 2.0 + Dense.Tiny)

    /// The evaluations that the off-diagonal entries of a Hessian take.
    let hessianCost (isCentral: bool) (size: int) : float =
        float size * float (size - 1) / (if isCentral then 1.0 else 2.0)

    /// The Hessian along a central profile's axes, with off-diagonal entries among the chosen ones alone.
    let hessian (surface: Surface) (profile: Profile) (isCentral: bool) (chosen: int[]) : Ask<float[][]> =
        let pairs = [|
            for a in chosen do
                for b in chosen do
                    if b < a then
                        struct (a, b)
        |]
        let fill (entries: float[]) =
            let matrix = Dense.ofDiagonal (curvatures profile)
            for struct (a, b), entry in Array.zip pairs entries do
                matrix[a][b] <- entry
                matrix[b][a] <- entry
            matrix
        mixed surface [| profile |] isCentral pairs |> Ask.map (Array.head >> fill)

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

    /// The second difference.
    let secondDifference (parabola: Parabola) : float =
        abs parabola.Curvature * parabola.Near * parabola.Near

    /// The standard deviation of the slope, for values whose own is 1.
    let slopeNoise (parabola: Parabola) : float =
        if parabola.Near = 0.0 then 0.0
        elif parabola.Far = 0.0 then sqrt 2.0 / abs parabola.Near
        elif parabola.Far * parabola.Near < 0.0 then sqrt 0.5 / abs parabola.Near
        else sqrt 6.5 / abs parabola.Near

/// Finite differences that keep to the bounds, and go round points that fail.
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

    /// What to try after a failure: each side alone, and then closer in. Odd factors keep clear of the points that failed.
    let private detours: (Axis -> Axis) list = [
        fun axis -> { axis with Above = 0.0; Radius = 0.83 * axis.Radius }
        fun axis -> { axis with Below = 0.0; Radius = 0.71 * axis.Radius }
        fun axis -> { axis with Radius = 0.093 * axis.Radius }
    ]

    let private nodesOf (isCentral: bool) (axis: Axis) : Parabola =
        if isCentral then
            let struct (spacing, isAround) = layout 1.0 axis
            {
                Parabola.unmeasured with
                    Near = spacing
                    Far = (if isAround then -spacing else 2.0 * spacing)
            }
        elif axis.Above >= min axis.Radius axis.Below then
            { Parabola.unmeasured with Near = min axis.Radius axis.Above }
        else
            { Parabola.unmeasured with Near = -(min axis.Radius axis.Below) }

    let private once
        (surface: Surface)
        (centre: float option)
        (isCentral: bool)
        (axes: Axis[])
        : Ask<float * Parabola[]> =
        let parabolas = Array.map (nodesOf isCentral) axes
        let live = Dense.indicesOf (parabolas |> Array.map (fun nodes -> nodes.Near <> 0.0))
        let each = if isCentral then 2 else 1
        let move (i: int) =
            if i = each * live.Length then
                Move.stay
            else
                let k = live[i / each]
                Move.along axes[k].Index (if i % each = 0 then parabolas[k].Near else parabolas[k].Far)
        let read (values: float[]) =
            let height = centre |> Option.defaultWith (fun () -> Array.last values)
            let fitted = Array.copy parabolas
            for i in 0 .. live.Length - 1 do
                let nodes, rise = parabolas[live[i]], values[each * i] - height
                fitted[live[i]] <-
                    if isCentral then
                        Parabola.through (nodes.Near, rise) (nodes.Far, values[2 * i + 1] - height)
                    else
                        { nodes with Slope = rise / nodes.Near }
            height, fitted
        surface (each * live.Length + (if centre.IsNone then 1 else 0)) move |> Ask.map read

    let private isLost (parabola: Parabola) : bool =
        not (Double.IsFinite parabola.Slope && Double.IsFinite parabola.Curvature)

    /// Forward or central differences along the axes. None if the centre fails.
    let profile (surface: Surface) (centre: float option) (isCentral: bool) (axes: Axis[]) : Ask<Profile option> =
        let rec mend (left: (Axis -> Axis) list) (height: float) (parabolas: Parabola[]) =
            match left, Dense.indicesOf (Array.map isLost parabolas) with
            | _, [||] -> Done(Some { Centre = height; Axes = axes; Parabolas = parabolas; HasLost = false })
            | [], _ ->
                let known = parabolas |> Array.map (fun found -> if isLost found then Parabola.unmeasured else found)
                Done(Some { Centre = height; Axes = axes; Parabolas = known; HasLost = true })
            | detour :: others, lost ->
                once surface (Some height) isCentral (lost |> Array.map (fun k -> detour axes[k]))
                |> Ask.bind (fun (_, again) ->
                    let mended = Array.copy parabolas
                    Array.iter2
                        (fun k (found: Parabola) ->
                            if found.Near <> 0.0 then
                                mended[k] <- found)
                        lost
                        again
                    mend others height mended)
        once surface centre isCentral axes
        |> Ask.bind (fun (height, parabolas) ->
            if Double.IsFinite height then mend detours height parabolas else Done None)

    let slopes (profile: Profile) : float[] = profile.Parabolas |> Array.map _.Slope

    let private curvatures (profile: Profile) : float[] =
        profile.Parabolas |> Array.map _.Curvature

    /// The standard deviation of each slope, for values with this one.
    let slopeNoise (noise: float) (profile: Profile) : float[] =
        profile.Parabolas |> Array.map (fun parabola -> noise * Parabola.slopeNoise parabola)

    /// The mixed second derivative for pairs of a profile's axes: from one corner each, or for second order from two.
    /// A pair that fails twice reads 0.
    let mixed (surface: Surface) (profile: Profile) (isCentral: bool) (pairs: struct (int * int)[]) : Ask<float[]> =
        let corner (node: Parabola -> float) (struct (a, b): struct (int * int)) = {
            Axis = profile.Axes[a].Index
            By = node profile.Parabolas[a]
            Other = profile.Axes[b].Index
            OtherBy = node profile.Parabolas[b]
        }
        let fromCorners (node: Parabola -> float) =
            let entry (struct (a, b) as pair) (value: float) =
                let move = corner node pair
                let alone = Parabola.rise profile.Parabolas[a] move.By + Parabola.rise profile.Parabolas[b] move.OtherBy
                if move.By * move.OtherBy = 0.0 then
                    0.0
                else
                    (value - profile.Centre - alone) / move.By / move.OtherBy
            surface pairs.Length (fun i -> corner node pairs[i]) |> Ask.map (Array.map2 entry pairs)
        let closer (pair: struct (int * int)) =
            let move = corner (fun nodes -> 0.71 * nodes.Near) pair
            let moves = [| move; Move.along move.Axis move.By; Move.along move.Other move.OtherBy |]
            surface 3 (Array.get moves)
            |> Ask.map (fun v ->
                Attempt.finite ((v[0] - v[1] - v[2] + profile.Centre) / move.By / move.OtherBy)
                |> Option.defaultValue 0.0)
        ask {
            let! corners =
                Ask.all (
                    if isCentral then
                        [| fromCorners _.Near; fromCorners _.Far |]
                    else
                        [| fromCorners _.Near |]
                )
            let entries = Sample.mean corners
            let lost = Dense.indicesOf (Array.map (Double.IsFinite >> not) entries)
            let! again = Ask.all (lost |> Array.map (fun i -> closer pairs[i]))
            Array.iter2 (Array.set entries) lost again
            return entries
        }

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
        mixed surface profile isCentral pairs |> Ask.map fill

namespace Zbo.Core

open System

/// Variables to difference, each with its radius.
type internal Axes = { Indices: int[]; Radii: float[] }

/// How a gradient is differenced.
type internal Scheme =
    /// One point a variable, corrected by the second derivatives given; none if the array is empty.
    | Forward of bend: float[]
    /// Two points a variable, which give its second derivative too.
    | Central
    /// Two points on the side that the radius's sign gives, for when the other side fails.
    | OneSided

/// Derivatives along axes, in the axes' order.
type internal Slopes = {
    Centre: float
    Gradient: float[]
    Bend: float[]
    /// The first step taken along each axis, and what it changed. The step is 0 where nothing could be measured.
    Steps: float[]
    Changes: float[]
    /// The second step along each axis, where there was one.
    FarSteps: float[]
    /// No axis was lost to failures.
    IsWhole: bool
}

/// Finite differences along coordinates, inside the boxes.
[<RequireQualifiedAccess>]
module internal Differences =
    /// Axes whose radii are a share of the lengths.
    let axes (frame: Frame) (indices: int[]) (share: float) : Axes = {
        Indices = indices
        Radii = indices |> Array.map (fun i -> share * Frame.length frame i)
    }

    /// The steps along an axis, as the nearest numbers that the sum with the point represents exactly.
    let private nodes
        (frame: Frame)
        (anchor: Anchor)
        (central: bool, oneSided: bool)
        (index: int)
        (radius: float)
        : struct (float * float) =
        let n = anchor.AtX.Length
        let box, k, value =
            if index < n then
                frame.XBounds, index, anchor.AtX[index]
            else
                frame.YBounds, index - n, anchor.AtY[index - n]
        let up, down = box.Max[k] - value, value - box.Min[k]
        let size = max (abs radius) (1e-13 * abs value)
        let exact (step: float) = (value + step) - value
        let roomier (reach: float) =
            if up >= down then min reach up else -(min reach down)
        let sided (reach: float) =
            if (if radius > 0.0 then up else down) >= reach then
                Math.CopySign(reach, radius)
            else
                roomier reach
        if not central then
            struct (exact (sided size), 0.0)
        elif not oneSided && min up down >= size / 4.0 then
            struct (exact (min size up), exact -(min size down))
        else
            struct (exact (sided (1.5 * size) / 2.0), exact (sided (1.5 * size)))

    let private inOnePart (frame: Frame) (anchor: Anchor) (axes: Axes) (scheme: Scheme) : Ask<Slopes> =
        let count, central = axes.Indices.Length, not scheme.IsForward
        let near, far = Vec.zeros count, Vec.zeros count
        for k in 0 .. count - 1 do
            let struct (a, b) = nodes frame anchor (central, scheme.IsOneSided) axes.Indices[k] axes.Radii[k]
            near[k] <- if a = b then 0.0 else a
            far[k] <- b
        let live = Dense.indicesOf (near |> Array.map ((<>) 0.0))
        let moves (steps: float[]) =
            live |> Array.map (fun k -> Stencil.along axes.Indices[k] steps[k])
        let derive (centre: float, changes: float[]) =
            let first = Dense.scatter count live changes[.. live.Length - 1]
            let bend =
                match scheme with
                | Forward [||] -> Vec.zeros count
                | Forward bend -> bend
                | Central
                | OneSided ->
                    live
                    |> Array.mapi (fun at k ->
                        2.0 * (first[k] / near[k] - changes[live.Length + at] / far[k]) / (near[k] - far[k]))
                    |> Dense.scatter count live
            let gradient = near |> Array.mapi (fun k a -> if a = 0.0 then 0.0 else first[k] / a - bend[k] * a / 2.0)
            {
                Centre = centre
                Gradient = gradient
                Bend = bend
                Steps = near
                Changes = first
                FarSteps = far
                IsWhole = Vec.isFinite gradient
            }
        Stencil.changes frame anchor (if central then Array.append (moves near) (moves far) else moves near)
        |> Ask.map derive

    /// A very long gradient is measured in parts, so that the moves of only one are held at a time.
    let private once (frame: Frame) (anchor: Anchor) (axes: Axes) (scheme: Scheme) : Ask<Slopes> =
        let size = 32_768
        let measure (index: int) (parts: Slopes list) =
            let cut (values: 'T[]) =
                values[index * size .. index * size + size - 1]
            let known = List.tryHead parts |> Option.filter (fun _ -> anchor.Draws.IsFixed) |> Option.map _.Centre
            let partScheme =
                match scheme with
                | Forward bend -> Forward(cut bend)
                | other -> other
            inOnePart
                frame
                { anchor with Known = Option.orElse known anchor.Known }
                { Indices = cut axes.Indices; Radii = cut axes.Radii }
                partScheme
            |> Ask.map (fun part -> part :: parts)
        let join (parts: Slopes list) =
            let joined (field: Slopes -> float[]) =
                parts |> List.rev |> List.map field |> Array.concat
            {
                parts.Head with
                    Gradient = joined _.Gradient
                    Bend = joined _.Bend
                    Steps = joined _.Steps
                    Changes = joined _.Changes
                    FarSteps = joined _.FarSteps
                    IsWhole = List.forall _.IsWhole parts
            }
        if axes.Indices.Length <= size then
            inOnePart frame anchor axes scheme
        else
            Ask.repeat ((axes.Indices.Length + size - 1) / size) measure [] |> Ask.map join

    /// Measures some of the axes again, with other radii.
    let private redo
        (frame: Frame)
        (anchor: Anchor)
        (axes: Axes)
        (scheme: Scheme)
        (chosen: int[])
        (slopes: Slopes)
        : Ask<Slopes> =
        let part = {
            Indices = chosen |> Array.map (Array.get axes.Indices)
            Radii = Dense.pick chosen axes.Radii
        }
        let partScheme = if scheme.IsForward then Forward(Dense.pick chosen slopes.Bend) else scheme
        let held = if anchor.Draws.IsFixed then { anchor with Known = Some slopes.Centre } else anchor
        let merge (again: Slopes) =
            let patched (field: Slopes -> float[]) =
                let result = Array.copy (field slopes)
                chosen
                |> Array.iteri (fun at k ->
                    if Double.IsFinite again.Gradient[at] then
                        result[k] <- (field again)[at])
                result
            let gradient = patched _.Gradient
            {
                slopes with
                    Gradient = gradient
                    Bend = patched _.Bend
                    Steps = patched _.Steps
                    Changes = patched _.Changes
                    FarSteps = patched _.FarSteps
                    IsWhole = Vec.isFinite gradient
            }
        once frame held part partScheme |> Ask.map merge

    /// The derivatives along the axes, or None if the anchor itself fails. A probe that fails is tried on the other
    /// side and closer in, and at last dropped.
    let slopes (frame: Frame) (anchor: Anchor) (axes: Axes) (scheme: Scheme) : Ask<Slopes option> =
        let rec mend (factors: float list) (found: Slopes) =
            let isLost = found.Gradient |> Array.map (Double.IsFinite >> not)
            match factors with
            | _ when not (Double.IsFinite found.Centre) -> Done None
            | _ when found.IsWhole -> Done(Some found)
            | factor :: others ->
                redo
                    frame
                    anchor
                    { axes with Radii = Vec.scale factor axes.Radii }
                    (if scheme.IsForward then scheme else OneSided)
                    (Dense.indicesOf isLost)
                    found
                |> Ask.bind (mend others)
            | [] ->
                let dropped = Array.map2 (fun lost value -> if lost then 0.0 else value) isLost
                Done(
                    Some {
                        found with
                            Gradient = dropped found.Gradient
                            Bend = dropped found.Bend
                            Steps = dropped found.Steps
                            Changes = dropped found.Changes
                            FarSteps = dropped found.FarSteps
                    }
                )
        once frame anchor axes scheme |> Ask.bind (mend [ -0.9; 0.7; -0.1 ])

    /// Central derivatives whose radii are moved, axis by axis, until the second difference lies between `low` and
    /// `high`. This finds each variable's own scale, however wrong its hint was.
    let adaptive
        (frame: Frame)
        (anchor: Anchor)
        (axes: Axes)
        (low: float, high: float)
        (growth: float)
        : Ask<Slopes option> =
        let rec adjust (left: int) (radii: float[]) (found: Slopes) =
            let better (k: int) (radius: float) =
                let second = abs found.Bend[k] * radius * radius
                let isCramped = abs found.Steps[k] < 0.2 * radius
                if second < low && not isCramped then radius * min growth (3.0 * sqrt (low / second))
                elif second > high && not isCramped then radius * max 1e-3 (0.1 * sqrt (high / second))
                else radius
            let next = Array.mapi better radii
            let changed = Dense.indicesOf (Array.map2 (<>) next radii)
            if left = 0 || changed.Length = 0 then
                Done(Some found)
            else
                redo frame anchor { axes with Radii = next } Central changed found
                |> Ask.bind (adjust (left - 1) next)
        ask {
            match! slopes frame anchor axes Central with
            | Some found -> return! adjust 7 axes.Radii found
            | None -> return None
        }

    /// The same central measurement, told by its second steps.
    let farSide (found: Slopes) : Slopes =
        let changes =
            found.FarSteps |> Array.mapi (fun k step -> step * (found.Gradient[k] + found.Bend[k] * step / 2.0))
        { found with Steps = found.FarSteps; Changes = changes; FarSteps = found.Steps }

    /// The Hessian on the axes that `found` measured, at one more evaluation for each wanted pair.
    let hessian
        (frame: Frame)
        (anchor: Anchor)
        (indices: int[])
        (found: Slopes)
        (isWanted: int -> int -> bool)
        : Ask<float[][]> =
        let steps = found.Steps
        let pairs = [|
            for i in 0 .. indices.Length - 1 do
                for j in 0 .. i - 1 do
                    if steps[i] <> 0.0 && steps[j] <> 0.0 && isWanted indices[i] indices[j] then
                        struct (i, j)
        |]
        let held = if anchor.Draws.IsFixed then { anchor with Known = Some found.Centre } else anchor
        let moves =
            pairs
            |> Array.map (fun (struct (i, j)) -> {
                First = indices[i]
                By = steps[i]
                Second = indices[j]
                AndBy = steps[j]
            })
        let assemble (_: float, changes: float[]) =
            let matrix = Dense.ofDiagonal found.Bend
            pairs
            |> Array.iteri (fun k (struct (i, j)) ->
                let entry = (changes[k] - found.Changes[i] - found.Changes[j]) / (steps[i] * steps[j])
                matrix[i][j] <- if Double.IsFinite entry then entry else 0.0
                matrix[j][i] <- matrix[i][j])
            matrix
        Stencil.changes frame held moves |> Ask.map assemble

    /// Two points of the box that differ by t·direction and lie about y, with t. Near a bound the pair slides
    /// inwards, by at most `slide` lengths. Unless `central`, y itself is one of the two where there is room.
    let chord
        (frame: Frame)
        (central: bool)
        (share: float, slide: float)
        (y: float[])
        (direction: float[])
        : float[] * float[] * float =
        let box, wanted = frame.YBounds, share / Frame.extent frame.YLength direction
        let least (limit: int -> float) =
            direction
            |> Array.indexed
            |> Array.fold (fun t (i, d) -> if d = 0.0 then t else min t (limit i / abs d)) wanted
        let room (sign: float) =
            least (fun i -> if sign * direction[i] > 0.0 then box.Max[i] - y[i] else y[i] - box.Min[i])
        let moved (from: float[]) (t: float) =
            Box.clamp box (Vec.addScaled from t direction)
        if not central && room 1.0 >= wanted / 4.0 then
            y, moved y (room 1.0), room 1.0
        elif not central && room -1.0 >= wanted / 4.0 then
            y, moved y -(room -1.0), -(room -1.0)
        else
            let half =
                least (fun i ->
                    min
                        ((box.Max[i] - box.Min[i]) / 2.0)
                        (min (box.Max[i] - y[i]) (y[i] - box.Min[i]) + slide * frame.YLength[i]))
            let centre =
                y
                |> Array.mapi (fun i v ->
                    min (box.Max[i] - half * abs direction[i]) (max (box.Min[i] + half * abs direction[i]) v))
            moved centre -half, moved centre half, 2.0 * half

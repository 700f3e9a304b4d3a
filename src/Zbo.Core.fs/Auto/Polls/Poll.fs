namespace Zbo.Core

/// A polled point's value beside the answer's: lower by so much, the same as far as can be told, or neither.
type internal Reading<'T> =
    | Below of float * 'T
    | Same
    | Above

/// Comparing values along rays from an answer. Derivatives vanish on a maximum, a saddle and an inflection too.
[<RequireQualifiedAccess>]
module internal Poll =
    /// The shortest distance that is polled, in lengths.
    [<Literal>]
    let Near = 1e-3

    /// A distance beyond the reach of differences, and well short of a length.
    [<Literal>]
    let Middle = 3e-2

    /// Reads the rises at a point, one for each scenario. `noiseBound` is what noise explains of one, and a fall of
    /// less than `slack` is no news.
    let read (noiseBound: float) (slack: float) (found: 'T) (rises: float[]) : Reading<'T> =
        if Sample.isAbove (noiseBound / sqrt (float rises.Length) + slack) (Vec.scale -1.0 rises) then
            Below(-(Probes.meanOfFinite rises), found)
        elif rises |> Array.forall (fun rise -> rise <= noiseBound && rise >= -(noiseBound + slack)) then
            Same
        else
            Above

    let lowest (readings: Reading<'T>[]) : 'T option =
        readings
        |> Array.choose (function
            | Below(gain, found) -> Some(gain, found)
            | _ -> None)
        |> Array.sortByDescending fst
        |> Array.tryHead
        |> Option.map snd

    /// The halvings of the way from a plateau to a point beyond it.
    [<Literal>]
    let private Halvings = 4

    /// Polls ever nearer to where each ray leaves its plateau. A dip there can lie between two polled distances, as it
    /// does for a variable that starts far down a log scale.
    let rec private edges
        (left: int)
        (poll: (int * float)[] -> Ask<Reading<'T>[]>)
        (spans: (int * float * float)[])
        : Ask<'T option> =
        let middles = spans |> Array.map (fun (ray, level, beyond) -> ray, (level + beyond) / 2.0)
        let halved (ray: int, level: float, beyond: float) (_, middle: float) (reading: Reading<'T>) =
            if reading.IsSame then ray, middle, beyond else ray, level, middle
        if left = 0 || spans.Length = 0 then
            Done None
        else
            poll middles
            |> Ask.bind (fun readings ->
                match lowest readings with
                | None -> edges (left - 1) poll (Array.map3 halved spans middles readings)
                | found -> Done found)

    /// Polls rays at the distances of one stage after another, each ray until its values differ. Gives the lowest point
    /// if any is lower, and the rays that never differed.
    let outwards
        (stages: float[] list)
        (poll: (int * float)[] -> Ask<Reading<'T>[]>)
        (rays: int[])
        : Ask<'T option * int[]> =
        let rec from (passed: float option) (stages: float[] list) (rays: int[]) =
            match stages with
            | distances :: further when rays.Length > 0 ->
                poll (Array.allPairs rays distances)
                |> Ask.bind (fun readings ->
                    let level, risen =
                        Array.zip rays (Array.chunkBySize distances.Length readings)
                        |> Array.partition (snd >> Array.forall _.IsSame)
                    match lowest readings, passed with
                    | Some found, _ -> Done(Some found, [||])
                    | None, Some last when further.IsEmpty ->
                        edges Halvings poll (risen |> Array.map (fun (ray, _) -> ray, last, distances[0]))
                        |> Ask.map (fun found -> found, Array.map fst level)
                    | None, _ -> from (Some(Array.max distances)) further (Array.map fst level))
            | _ -> Done(None, rays)
        from None stages rays

    /// What some replies, one for each scenario, pay for breaking a level's constraints. Of a feasible answer, whose
    /// replies are `centre`, each constraint that is about at its limit counts from where it is.
    let penalty
        (basePoint: BasePoint)
        (level: Level)
        (hints: LevelHints)
        (weights: float[])
        (centre: float[][] option)
        (replies: float[][])
        : float =
        let mean (k: int) (rows: float[][]) =
            Probes.meanOfFinite (rows |> Array.map (fun row -> row[k + 1]))
        let paid (k: int) (weight: float) =
            let isEquality = k >= (Layout.counts level basePoint.Replies).Inequalities
            let noiseBound = 2.0 * Sample.significant * Candidate.noise hints (k + 1) (mean k replies)
            let spread =
                noiseBound + Sample.significant * hints.Assumed.Each[k + 1].Scatter / sqrt (float replies.Length)
            let origin = centre |> Option.map (mean k) |> Option.filter (fun at -> isEquality || at > -spread)
            let value = mean k replies - defaultArg origin 0.0
            let excess = (if isEquality then abs value else value) - noiseBound
            if excess > 0.0 then weight * excess else 0.0
        weights |> Array.mapi paid |> Array.sum

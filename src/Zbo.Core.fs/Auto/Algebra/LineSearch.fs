namespace Zbo.Core

/// A point on the line that was tried: how far along, the value there, and what else was learnt.
type internal LinePoint<'T> = { Share: float; Height: float; Found: 'T }

/// What is known of a line before searching it.
type internal Line = {
    Start: float
    /// The derivative along the whole step, which is negative.
    Slope: float
    /// The standard deviation of a difference of two values.
    Noise: float
    /// A further trial must be predicted to add this share of the gain in hand.
    Worth: float
    /// Trials cost so little that the step may be doubled on spec.
    IsCheap: bool
    /// The largest share of the step that is tried.
    Longest: float
}

/// Searching a line by parabolas, with values alone.
[<RequireQualifiedAccess>]
module internal LineSearch =
    /// Armijo's share of the slope that a step must gain.
    [<Literal>]
    let private Sufficient = 1e-4

    /// The most trials in either direction, and the most that one of them may lengthen or shorten the step.
    [<Literal>]
    let private MostTrials = 10

    /// Cheap trials double the step for as long as the cost falls, which finds a line with no lowest point.
    [<Literal>]
    let private MostDoublings = 64

    [<Literal>]
    let private Expansion = 4.0

    [<Literal>]
    let private Contraction = 0.1

    /// A vertex this far beyond the step suggests a cost that flattens, as an exponential does. Parabolas creep there.
    [<Literal>]
    let private Flattening = 1.15

    /// The lowest point found, or None if nothing lower was. A trial that fails gives None, and shortens the step. Each
    /// trial hands what it has learnt to the next, whether or not it is kept.
    /// Derivatives resolve more than values do, so a gain that noise would hide is taken on trust unless it is refuted.
    let search
        (line: Line)
        (memory: 'M)
        (attempt: 'M -> float -> Ask<'M * (float * 'T) option>)
        : Ask<'M * LinePoint<'T> option> =
        let noiseBound = Sample.significant * line.Noise
        let curvatureAt (share: float) (height: float) =
            (height - line.Start - line.Slope * share) / (share * share)
        let improve (memory: 'M, best: LinePoint<'T>) (share: float) =
            attempt memory share
            |> Ask.map (function
                | learnt, Some(height, found) when height < best.Height ->
                    learnt, { Share = share; Height = height; Found = found }
                | learnt, _ -> learnt, best)
        let rec double (left: int) (longest: float) (memory: 'M, best: LinePoint<'T>) =
            if left = 0 || 2.0 * best.Share > longest then
                Done(memory, best)
            else
                improve (memory, best) (2.0 * best.Share)
                |> Ask.bind (fun next ->
                    if (snd next).Share > best.Share then double (left - 1) longest next else Done next)
        let rec refine (left: int) (longest: float) (memory: 'M, best: LinePoint<'T>) =
            let curvature = curvatureAt best.Share best.Height
            let vertex = if curvature > 0.0 then -line.Slope / (2.0 * curvature) else infinity
            let share = List.min [ vertex; Expansion * best.Share; longest ]
            let predicted = best.Height - (line.Start + line.Slope * share + curvature * share * share)
            let hasGrown (_, next: LinePoint<'T>) = next.Share > best.Share
            if left = 0 || not (predicted > line.Worth * (line.Start - best.Height) + noiseBound) then
                Done(memory, best)
            elif line.IsCheap && left = MostTrials && share > Flattening * best.Share then
                double MostDoublings longest (memory, best)
                |> Ask.bind (fun next -> if hasGrown next then Done next else refine 1 longest next)
            else
                improve (memory, best) share
                |> Ask.bind (fun next ->
                    if hasGrown next && share < vertex then refine (left - 1) longest next else Done next)
        let rec shorten (left: int) (share: float) (longest: float) (memory: 'M) =
            let isHidden = -line.Slope * share / 2.0 <= 2.0 * noiseBound
            if left = 0 || (isHidden && left < MostTrials) then
                Done(memory, None)
            else
                ask {
                    match! attempt memory share with
                    | learnt, Some(height, found) when
                        height <= line.Start + (if isHidden then noiseBound else Sufficient * line.Slope * share)
                        ->
                        let! last, best =
                            refine MostTrials longest (learnt, { Share = share; Height = height; Found = found })
                        return last, Some best
                    | learnt, Some(height, _) ->
                        let vertex = -line.Slope / (2.0 * curvatureAt share height)
                        return!
                            shorten
                                (left - 1)
                                (min (0.5 * share) (max (Contraction * share) vertex))
                                (0.7 * share)
                                learnt
                    | learnt, None -> return! shorten (left - 1) (share / Expansion) (share / Expansion) learnt
                }
        shorten MostTrials (min 1.0 line.Longest) line.Longest memory

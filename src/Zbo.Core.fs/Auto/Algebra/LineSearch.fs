namespace Zbo.Core

/// A point on the line that was tried: how far along, the value there, and what else was learnt.
type internal Trial<'T> = { Share: float; Height: float; Found: 'T }

/// What is known of a line before searching it.
type internal Line = {
    Start: float
    /// The derivative along the whole step, which is negative.
    Slope: float
    /// Differences below this are noise.
    Blur: float
    /// A further trial must promise this share of the gain in hand.
    Worth: float
    /// The share of the step beyond which the path does not go.
    Longest: float
}

/// Searching a line by parabolas, with values alone.
[<RequireQualifiedAccess>]
module internal LineSearch =
    /// The lowest point found, or None if nothing lower was. A trial that fails gives None, and shortens the step.
    let search (line: Line) (attempt: float -> Ask<(float * 'T) option>) : Ask<Trial<'T> option> =
        let bendAt (share: float) (height: float) =
            (height - line.Start - line.Slope * share) / (share * share)
        let rec refine (left: int) (best: Trial<'T>) (longest: float) =
            let bend = bendAt best.Share best.Height
            let vertex = if bend > 0.0 then -line.Slope / (2.0 * bend) else infinity
            let share = List.min [ vertex; 4.0 * best.Share; longest ]
            let promised = best.Height - (line.Start + line.Slope * share + bend * share * share)
            if left = 0 || not (promised > line.Worth * (line.Start - best.Height) + 10.0 * line.Blur) then
                Done(Some best)
            else
                ask {
                    match! attempt share with
                    | Some(height, found) when height < best.Height ->
                        let better = { Share = share; Height = height; Found = found }
                        return! refine (if share < vertex then left - 1 else 0) better longest
                    | _ -> return Some best
                }
        let rec shorten (left: int) (share: float) (longest: float) =
            if left = 0 || -line.Slope * share <= line.Blur then
                Done None
            else
                ask {
                    match! attempt share with
                    | Some(height, found) when height <= line.Start + 1e-4 * line.Slope * share ->
                        return! refine 12 { Share = share; Height = height; Found = found } longest
                    | Some(height, _) ->
                        let vertex = -line.Slope / (2.0 * bendAt share height)
                        return! shorten (left - 1) (min (0.5 * share) (max (0.1 * share) vertex)) (0.7 * share)
                    | None -> return! shorten (left - 1) (0.3 * share) (0.3 * share)
                }
        shorten 8 (min 1.0 line.Longest) line.Longest

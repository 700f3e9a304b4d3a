/// Constraints that have never bound. The searches that know none measure their lengths and cope far better with noise,
/// so they run for as long as their answers stay inside.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Slack

/// Whether both levels' replies are strictly inside every constraint.
let holds (layout: Layout) (replies: float[][]) : bool =
    let isInside (level: Level) (reply: float[]) =
        let counts = Layout.counts level layout
        counts.Equalities = 0 && reply[1 .. counts.Total] |> Array.forall (fun value -> value < 0.0)
    isInside Upper replies[0] && isInside Lower replies[1]

/// The replies at a pair if they are inside, from the levels that have constraints.
let watch (context: Context) (basePoint: BasePoint) (pair: Pair) : Ask<float[][] option> =
    let reply (level: Level) =
        BasePoint.replies basePoint level (sign (Layout.counts level context.Layout).Total) (fun _ ->
            pair, Key.seed context.Key)
        |> Ask.map Array.concat
    Ask.all [| reply Upper; reply Lower |] |> Ask.map (Some >> Option.filter (holds context.Layout))

/// A candidate of such a search, with the constraints as they were last seen.
let widened (replies: float[][]) (candidate: Candidate) : Candidate =
    let hints (level: Level) =
        let own, count = candidate.Hints level, Layout.outputs level candidate.BasePoint.Replies
        let reply = Array.truncate count replies[(if level.IsUpper then 0 else 1)]
        {
            Assumed = NoiseTest.resized count own.Assumed
            Reply = reply
            Spans = Array.append own.Spans (Array.map abs reply[1..])
            Norms = Array.map abs reply[1..]
            Multipliers = Some(Vec.zeros (count - 1))
        }
    { candidate with Hints = hints }

/// Its moves, kept inside the constraints.
let confined (context: Context) (basePoint: BasePoint) (moves: Moves) : Moves = {
    moves with
        Respond =
            fun key ->
                moves.Respond key
                >> Attempt.bind (fun pair -> watch context basePoint pair |> Attempt.map (fun _ -> pair))
        Penalties = fun level -> Array.create (Layout.counts level context.Layout).Total infinity
}

/// Asking the caller's own solver.
[<RequireQualifiedAccess>]
module internal Zbo.Core.OwnSolver

let isGiven (context: Context) : bool = Layout.hasSolver context.Layout

/// An answer this far, in lengths, from where the follower's cost is least does not minimise that cost.
[<Literal>]
let Disagreement = 3e-2

/// The solver has a tolerance of its own, so its answer may break the follower's constraints by this many lengths.
[<Literal>]
let Feasibility = 1e-3

/// Its answer to x from a warm start. None if it fails.
let respond (seed: int) (x: float[]) (warm: float[]) : Ask<float[] option> =
    Ask.replies (Batch.ofPoints [| { Level = Respond; X = x; Y = warm; Seed = seed } |])
    |> Ask.map (fun replies -> Some(Array.truncate warm.Length replies[0]) |> Option.filter Vec.isFinite)

/// A solver that creeps is taken to go on for at most this many calls as long as its last.
[<Literal>]
let private LongestCreep = 100.0

/// Solves a base point's x again from a warm start, on `tried` other seeds. Gives whether the seed matters, and the
/// error in each of the leader's outputs that no seed replays. None if that could not be measured.
let test (basePoint: BasePoint) (warm: float[]) (tried: int) (key: Key) : Ask<(bool * float[]) option> =
    let x, y = basePoint.Centre
    let change (one: float[]) (other: float[]) =
        if one = other then
            Done(Some(Vec.zeros (Layout.outputs Upper basePoint.Replies)))
        else
            BasePoint.replies basePoint Upper 2 (fun k -> (x, (if k = 0 then one else other)), basePoint.OwnSeed)
            |> Ask.map (fun both -> Some(Array.map abs (Vec.subtract both[1] both[0])) |> Option.filter Vec.isFinite)
    // A solver that stops short gets further with each call, and the sum of that series is its error.
    let creep (next: float[]) =
        attempt {
            let! after = respond basePoint.OwnSeed x next
            let first, second = Vec.subtract next warm, Vec.subtract after next
            let contraction = Vec.dot first second / (Vec.dot first first + System.Double.Epsilon)
            let calls = 1.0 / max (1.0 - contraction) (1.0 / LongestCreep)
            let! error = change y (Box.clamp basePoint.Limits.OfY (Vec.addScaled next calls second))
            return false, error
        }
    attempt {
        let! others =
            Ask.all (Key.seeds tried key |> Array.map (fun seed -> respond seed x warm))
            |> Ask.map (Array.choose id >> Some)
        let! own =
            if others.Length > 0 && Array.forall ((=) y) others then
                Done(Some y)
            else
                respond basePoint.OwnSeed x warm
        if Array.exists ((<>) own) others then
            let! error = respond basePoint.OwnSeed x warm |> Attempt.bind (change own)
            return true, error
        elif own = y then
            return! change y y |> Attempt.map (fun none -> false, none)
        else
            return! creep own
    }

/// An ask of the leader's outputs at x alone, with the solver's answer from a warm start put in for y.
let answering (region: Region, warm: float[]) (asked: Ask<'T>) : Ask<'T> =
    let answer (batch: Batch) =
        let points =
            Array.init
                batch.Count
                (batch.Reader() >> fun point -> { point with X = Region.admitted region (Array.copy point.X) })
        // The gate sends no point that is not finite, and tells of it as a failure.
        let completed (point: Point) (y: float[] option) = {
            point with
                Y = defaultArg y (Array.create warm.Length nan)
        }
        Ask.all (points |> Array.map (fun point -> respond point.Seed point.X warm))
        |> Ask.bind (Array.map2 completed points >> Ask.points)
    Ask.translate answer asked

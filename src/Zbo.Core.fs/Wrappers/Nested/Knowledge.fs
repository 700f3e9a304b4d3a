namespace Zbo.Core

open Zbo.Core.NestedConstants

/// A y with the follower's outputs there, and how far those are from meeting its constraints.
type internal Answered = { Taken: float[]; Outputs: float[]; Shortfall: float }

/// The weight of one of the leader's outputs in the follower's cost, and the latest models of that sum.
type internal Tilt = { Share: float; Curvatures: LevelModel option }

/// What the solves of a follower have learnt, for the next.
[<NoEquality; NoComparison>]
type internal Knowledge = {
    /// The seeds whose mean stands for each level, and the error that noise leaves in the follower's cost.
    SeedsOf: Map<Level, int[]>
    Doubt: float
    /// The latest models of the follower's outputs: on its lattice, and for its real variables.
    Patterns: Quadratic[] option
    Slopes: LevelModel option
    Tilts: Map<int, Tilt>
    /// The answers that challenges have found, from which every solve starts too.
    Starts: float[] list
    /// The answer at each x so far. None where the follower has none.
    Replied: Map<float[], Answered option>
}

/// One solve of the follower.
[<NoEquality; NoComparison>]
type internal Query = {
    /// The caller's problem, with its follower's variables and the x.
    Whole: Context
    Own: Variable[]
    Plan: float[]
    /// Whether this is a challenge, which looks in y's whole box.
    IsChallenge: bool
}

[<RequireQualifiedAccess>]
module internal Knowledge =
    let start (seed: int) : Knowledge = {
        SeedsOf = Map [ Upper, [| seed |]; Lower, [| seed |] ]
        Doubt = 0.0
        Patterns = None
        Slopes = None
        Tilts = Map.empty
        Starts = []
        Replied = Map.empty
    }

    let isRandom (level: Level) (known: Knowledge) : bool = known.SeedsOf[level].Length > 1

    /// Looks for noise at some pairs on so many other seeds, in each level that may have it and has shown none yet.
    let tested (context: Context) (pairs: Pair[]) (count: int) (known: Knowledge) : Ask<Knowledge> =
        let seeds = Key.seeds Scenarios context.Key
        let test (level: Level) =
            let declared = Problem.noise level context.Task
            let repeats =
                if isRandom level known then 0
                elif declared.IsUnknown then count + 1
                elif declared.IsSeeded || declared.IsFresh then Scenarios
                else 0
            let at (x: float[], y: float[]) =
                Batch.ofPoints [|
                    for seed in Array.truncate repeats seeds -> { Level = level; X = x; Y = y; Seed = seed }
                |]
                |> Ask.replies
                |> Ask.map (Array.filter Vec.isFinite >> Array.distinct)
            Ask.all (Array.map at pairs)
            |> Ask.map (Array.tryFind (fun replies -> replies.Length > 1) >> Option.defaultValue [||])
        Ask.all [| test Upper; test Lower |]
        |> Ask.map (fun found ->
            let widened (sofar: Map<Level, int[]>) (level: Level) (replies: float[][]) =
                if replies.Length > 1 then sofar.Add(level, seeds) else sofar
            let scatter = if found[1].Length > 1 then Sample.deviation (Array.map Array.head found[1]) else 0.0
            {
                known with
                    SeedsOf = Array.fold2 widened known.SeedsOf [| Upper; Lower |] found
                    Doubt = max known.Doubt (Sample.significant * scatter / sqrt (float Scenarios))
            })

    /// An ask in which each cost is its mean over the scenarios, and no point is paid for twice.
    let averaged (layout: Layout) (known: Knowledge) (asked: Ask<'T>) : Ask<'T> =
        let parts (point: Point) = [| for seed in known.SeedsOf[point.Level] -> { point with Seed = seed } |]
        Expansion.translate (layout, NeverPaid) (parts, fun _ _ -> Sample.exactMean) asked

    /// A level's outputs at some y.
    let read (query: Query) (level: Level) (ys: float[][]) : Ask<float[][]> =
        Ask.replies (Batch.ofPoints [| for y in ys -> { Level = level; X = query.Plan; Y = y; Seed = 0 } |])
        |> Ask.map (Array.map (Array.truncate (Layout.outputs level query.Whole.Layout)))

    /// By how much a level's outputs break its constraints, beyond rounding.
    let shortfall (query: Query) (level: Level) (outputs: float[]) : float =
        let counts = Layout.counts level query.Whole.Layout
        let excess (k: int) (value: float) =
            max 0.0 (counts.Excess(k, value) - Rounding)
        if Vec.isFinite outputs then Array.sum (Array.mapi excess outputs[1..]) else infinity

    /// The one order on the follower's answers.
    let rank (one: Answered) : float * float = one.Shortfall, one.Outputs[0]

    /// Some answers in the order of the rule for ties, given the leader's outputs at each.
    let byRule (query: Query) (found: (Answered * float[])[]) : Answered[] =
        found
        |> Array.sortBy (fun (_, outputs) -> shortfall query Upper outputs, outputs[0])
        |> Array.map fst
        |> if query.Whole.Layout.TieRule.IsPessimistic then Array.rev else id

    /// The cost up to which an answer ties with the best. With real variables that is no sharper than their solves.
    let level (query: Query) (known: Knowledge) (all: Answered[]) : float =
        let least, size =
            (Array.minBy rank all).Outputs[0], Vec.largest (Sample.finite [| for one in all -> one.Outputs[0] |])
        let rounding =
            known.Slopes |> Option.fold (fun _ model -> Rounding * (size + LevelModel.span model)) (Tied * size)
        match query.Whole.Layout.TieRule with
        | Pessimistic tolerance -> least + rounding + defaultArg tolerance known.Doubt
        | Optimistic -> least + rounding

    /// The feasible answers that tie for the best.
    let ties (query: Query) (known: Knowledge) (all: Answered[]) : Answered[] =
        match all |> Array.filter (fun one -> one.Shortfall = 0.0) with
        | [||] -> [||]
        | feasible ->
            let most = level query known feasible in feasible |> Array.filter (fun one -> one.Outputs[0] <= most)

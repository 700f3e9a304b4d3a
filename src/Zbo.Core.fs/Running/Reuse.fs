namespace Zbo.Core

/// An evaluation from before this run, with its whole reply. A solver's has its answer as the point's y.
[<NoEquality; NoComparison>]
type internal Call = { Asked: Point; Replied: float[] }

/// What a run is given from before: the calls in a record, and plans with their values of ψ. A plan's value is
/// `Ledger.ruledOut` where the follower has no answer.
[<NoEquality; NoComparison>]
type internal Reuse = { Recorded: Call[]; Plans: (float[] * float)[] }

/// What is known of ψ at an earlier x, with the y there and the leader's replies that it is the mean of.
type internal EarlierOutcome = { Summary: Recalled; AtY: float[]; Samples: float[][] }

/// What earlier calls and plans say of ψ.
[<RequireQualifiedAccess>]
module internal Reuse =
    /// An earlier point meets a constraint within this share of the constraint's largest value.
    [<Literal>]
    let private Met = 1e-4

    let none: Reuse = { Recorded = [||]; Plans = [||] }

    let count (reuse: Reuse) : int =
        reuse.Recorded.Length + reuse.Plans.Length

    /// The same as a method sees it, without failures, and with each x in its canonical form.
    let taken (problem: Problem, layout: Layout) (canonical: float[] -> float[]) (reuse: Reuse) : Reuse = {
        Recorded = [|
            for call in reuse.Recorded do
                let struct (row, cost) = Intake.read problem layout (Batch.ofPoints [| call.Asked |]) call.Replied
                if Vec.isFinite cost then
                    { Asked = { call.Asked with X = canonical call.Asked.X }; Replied = row }
        |]
        Plans = [|
            for x, value in reuse.Plans do
                if Ledger.isRuledOut value then
                    canonical x, value
                elif System.Double.IsFinite value then
                    canonical x, Intake.sign layout * value
        |]
    }

    let ofLevel (level: Level) (calls: Call[]) : Call[] =
        calls |> Array.filter (fun call -> call.Asked.Level = level)

    /// By how much some outputs break a level's constraints, beyond what the others among `all` make negligible.
    let private violation (counts: Counts) (all: float[][]) : float[] -> float =
        let sizes =
            all
            |> Array.filter (fun own -> own.Length > counts.Total)
            |> Array.transpose
            |> Array.map Vec.largest
        let excess (k: int) (value: float) =
            max 0.0 (counts.Excess(k, value) / (sizes[k + 1] + Dense.Tiny) - Met)
        fun outputs -> Array.sum (Array.mapi excess outputs[1..])

    /// Among the calls at one x, the follower's best y with the leader's replies there. Without a solver that is only the
    /// best that was tried, and an x with few calls was a mere probe.
    let private answered (layout: Layout) (calls: Call[]) : (float[] * float[][]) option =
        let byY (level: Level) =
            ofLevel level calls
            |> Array.groupBy _.Asked.Y
            |> Array.map (fun (y, own) -> y, Array.map _.Replied own)
        let uppers, lowers, solved = byY Upper, byY Lower, Set(ofLevel Respond calls |> Array.map _.Asked.Y)
        let broken, costs = violation layout.OfLower (Array.collect snd lowers), Map lowers
        if Layout.hasSolver layout then
            match uppers |> Array.filter (fst >> solved.Contains) with
            | [||] -> None
            | found -> Some(fst found[0], Array.collect snd found)
        elif uppers.Length = 0 || max uppers.Length lowers.Length <= 2 * calls[0].Asked.Y.Length then
            None
        elif layout.IsWorstCase && lowers.Length = 0 then
            Some(uppers |> Array.maxBy (snd >> Array.averageBy Array.head))
        else
            uppers
            |> Array.filter (fst >> costs.ContainsKey)
            |> Array.sortBy (fun (y, _) ->
                let mean = Sample.mean costs[y] in broken mean, (if layout.IsWorstCase then -mean[0] else mean[0]))
            |> Array.tryHead

    /// The outcome at a pair. It has no replies if the follower has no answer.
    let outcome (isMeasured: bool) (x: float[], y: float[]) (replies: float[][]) : EarlierOutcome = {
        Summary = {
            Where = x
            Read = (if replies.Length = 0 then [||] else Sample.exactMean replies)
            IsMeasured = isMeasured
        }
        AtY = y
        Samples = replies
    }

    /// Each x of which ψ is known, in the order of their calls.
    let outcomes (problem: Problem, layout: Layout) (reuse: Reuse) : EarlierOutcome list = [
        for x, calls in Array.groupBy _.Asked.X reuse.Recorded do
            match answered layout calls with
            | Some(y, replies) -> outcome (Layout.hasSolver layout) (x, y) replies
            | None when calls |> Array.exists (fun call -> Ledger.isRuledOut call.Replied[0]) ->
                outcome false (x, problem.StartY) [||]
            | None -> ()
        for x, value in reuse.Plans do
            outcome false (x, problem.StartY) (Array.filter Vec.isFinite [| [| value |] |])
    ]

    /// Those that have a value, best first. Under noise a mean of few values counts as unlucky, and not as lucky.
    let ranked (layout: Layout) (all: EarlierOutcome list) : EarlierOutcome list =
        let broken = violation layout.OfUpper [| for one in all -> one.Summary.Read |]
        let noise =
            Sample.medianOr 0.0 [|
                for one in all do
                    if one.Samples.Length > 1 then
                        NoiseTest.scatter (Array.map Array.head one.Samples)
            |]
        let rank (one: EarlierOutcome) =
            broken one.Summary.Read, one.Summary.Read[0] + Sample.significant * noise / sqrt (float one.Samples.Length)
        all |> List.filter (fun one -> one.Samples.Length > 0) |> List.sortBy rank

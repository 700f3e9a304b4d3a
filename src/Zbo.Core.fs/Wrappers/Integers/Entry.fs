namespace Zbo.Core

/// A run on the continuous variables, with the integers held. It is also how the referee comes to see an entry.
[<NoEquality; NoComparison>]
type internal HeldRun = { Held: Scheme<obj>; Standing: obj; Made: float }

/// A point that has been valued, and the run that starts or has ended there.
[<NoEquality; NoComparison>]
type internal Entry = { Valued: Valuation; Polish: HeldRun }

/// Advancing and reading such runs.
[<RequireQualifiedAccess>]
module internal HeldRun =
    let start (scheme: Scheme<obj>) (opening: Opening, replies: float[][]) : HeldRun = {
        Held = scheme
        Standing = scheme.Open opening replies
        Made = 0.0
    }

    let answer (run: HeldRun) : Answer = run.Held.Method.Current run.Standing

    /// The referee's report, once the run has ended.
    let report (run: HeldRun) : Report option =
        match
            run.Held.Method.Verdict run.Standing
            |> Option.map (fun stop -> run.Held.Appraise (Ending stop) (0, 0) run.Standing)
        with
        | Some(Done found) -> Some found
        | _ -> None

    /// A solver that is declared free of noise is not asked again about the run's start.
    let rec remembering (run: HeldRun) (asked: Ask<'T>) : Ask<'T> =
        let problem, layout = run.Held.Method.Problem, run.Held.Layout
        match asked with
        | Evaluate(batch, resume) when problem.LowerNoise.IsExact && Layout.hasSolver layout ->
            let read, width = batch.Reader(), Layout.width batch layout
            let isNew =
                Array.init batch.Count (fun i ->
                    let point = read i in not (point.Level.IsRespond && point.X = problem.StartX))
            let row (i: int) =
                if isNew[i] then
                    Vec.zeros width
                else
                    Array.append problem.StartY (Vec.zeros (width - layout.Answers))
            Outlet.only
                (Dense.indicesOf isNew)
                batch
                (Array.concat (Array.init batch.Count row))
                (resume >> remembering run)
        | _ -> asked

    /// One iteration, within so many more evaluations.
    let step (context: Context) (left: float) (run: HeldRun) : Ask<HeldRun> =
        run.Held.Advance (Context.allowance Briefly left context) run.Standing
        |> remembering run
        |> Ask.counted
        |> Ask.map (fun (state, spent) -> { run with Standing = state; Made = run.Made + float (max 1L spent) })

/// Comparing entries.
[<RequireQualifiedAccess>]
module internal Entry =
    /// A constraint holds within this share of its spread over the entries.
    [<Literal>]
    let private Met = 1e-6

    /// A constraint that is broken by its spread weighs this many times the cost's.
    [<Literal>]
    let private Penalty = 10.0

    let choice (entry: Entry) : float[] = fst entry.Valued.At

    let value (entry: Entry) : float = (Valuation.readings entry.Valued)[0]

    /// What a move from one entry to another adds to ψ, scenario by scenario. Values from before any noise was known have one.
    let rises (from: Entry) (other: Entry) : float[] =
        Seq.map2 (fun (a: float[]) (b: float[]) -> b[0] - a[0]) from.Valued.OnEach other.Valued.OnEach
        |> Array.ofSeq

    let hasEnded (entry: Entry) : bool =
        (entry.Polish.Held.Method.Verdict entry.Polish.Standing).IsSome

    /// How far each entry is from meeting the leader's constraints, in their spreads. Where the referee has measured
    /// that, its word counts.
    let breaches (counts: Counts) (entries: Entry list) : Entry -> float =
        let spreads =
            entries
            |> List.map (_.Valued >> Valuation.readings)
            |> Array.transpose
            |> Array.map Sample.deviation
        fun entry ->
            let readings = Valuation.readings entry.Valued
            let breach (k: int) =
                let excess = if k < counts.Inequalities then readings[k + 1] else abs readings[k + 1]
                max 0.0 (excess / (if spreads[k + 1] > 0.0 then spreads[k + 1] else 1.0) - Met)
            let own = Array.sum (Array.init counts.Total breach)
            match HeldRun.report entry.Polish with
            | Some found when found.Found.Constraints |> List.forall (fun one -> one.Violation = 0.0) -> 0.0
            | Some _ -> max own Met
            | None -> own

    /// The entries with the answer first: the feasible ones by their value, and then the others by their breach. The
    /// earlier of two that tie stays first.
    let ranked (counts: Counts) (entries: Entry list) : Entry list =
        let breach = breaches counts entries
        entries |> List.sortBy (fun entry -> breach entry, value entry)

    /// The same by their value with a penalty, which suits entries whose continuous variables can still move.
    let byPromise (counts: Counts) (entries: Entry list) : Entry list =
        let breach, spread = breaches counts entries, Sample.deviation [| for entry in entries -> value entry |]
        entries |> List.sortBy (fun entry -> value entry + Penalty * spread * breach entry)

namespace Zbo.Core

open Zbo.Core.NestedConstants

/// The leader's search for a solver alone, other x that it could start from, and whether it starts at the best of some.
[<NoEquality; NoComparison>]
type internal NestedLeader = { Search: Problem -> Scheme<obj>; Others: seq<float[]>; IsSampled: bool }

/// Where the search for a follower with integers, or with pessimistic ties, stands.
[<NoEquality; NoComparison>]
type internal NestedState = {
    /// The leader's search, once the follower has answered some x; and the pair from which that starts.
    Leading: LocalRun option
    From: Pair
    Known: Knowledge
    /// The evaluations at which the next challenge is due, the challenges that have refuted an answer, and the finding
    /// of the one that has ended the run.
    DueAt: float
    Refutations: int
    Last: CheckFinding option
}

/// Such a follower's answer jumps, so the leader's search goes by values of ψ alone, as it does with a solver. Each of its
/// solves is answered by a search of y. Now and then, and when it ends, a wider search challenges the answer. If that finds another, the
/// leader's search starts again, and every later solve starts from that y too.
[<RequireQualifiedAccess>]
module internal Nested =
    /// The replies that the leader's search sees.
    let layout (problem: Problem) (stated: Layout) : Layout = {
        Layout.withSolver problem.StartY.Length false (Layout.withConstraints Lower 0 0 stated) with
            IsWorstCase = false
            TieRule = Optimistic
            Maximised = []
    }

    /// An ask of the leader's search, as the black box takes it.
    let private translate
        (context: Context, own: Variable[])
        (known: Knowledge)
        (asked: Ask<'T>)
        : Ask<'T * Knowledge> =
        Ask.through (BestAnswer.answer (context, own, layout context.Task context.Layout)) known asked

    /// About the evaluations that a solve takes.
    let private price (context: Context) (state: NestedState) : float =
        max (float context.Task.StartY.Length + 2.0) (context.Spent / float (state.Known.Replied.Count + 1))

    /// The finding of a challenge at a pair, with the answer that refutes it.
    let private challenge
        (context: Context, own: Variable[])
        (known: Knowledge)
        (x: float[], y: float[])
        : Ask<CheckFinding * float[] option * Knowledge> =
        let query = { Whole = context; Own = own; Plan = x; IsChallenge = true }
        let refuted (other: float[]) (tested: Knowledge) =
            CheckFinding.Refuted "A search of y's whole box has found another answer.", Some other, tested
        let search (tested: Knowledge) =
            ask {
                let! ties, _ = BestAnswer.find query { tested with Starts = y :: tested.Starts } y
                let other = Array.tryHead ties |> Option.fold (fun _ one -> one.Taken) y
                let! costs =
                    Knowledge.read query Upper [| y; other; Admissible.scattered own 1.0 context.Key |]
                    |> Knowledge.averaged context.Layout tested
                let matters =
                    Matters * Vec.largest (Sample.finite (Vec.subtract costs[2] costs[0]))
                    + Rounding * Vec.largest costs[0]
                let isTied = ties |> Array.exists (fun one -> Lattice.pattern own one.Taken = Lattice.pattern own y)
                if
                    isTied
                    && (Knowledge.isRandom Upper tested || Vec.largest (Vec.subtract costs[1] costs[0]) <= matters)
                then
                    return CheckFinding.Passed, None, tested
                else
                    return refuted other tested
            }
        if Knowledge.isRandom Lower known then
            Done(CheckFinding.Skipped "The follower's cost is random.", None, known)
        else
            // Noise may vanish at the answer, as that in the price of an item which is not taken does.
            let elsewhere =
                Array.splitInto Starts (Array.ofSeq known.Replied.Keys)
                |> Array.map (fun tried -> Array.last tried, PatternModel.distant query y)
            Knowledge.tested context [| x, y |] Starts known
            |> Ask.bind (Knowledge.tested context elsewhere 1)
            |> Ask.bind (fun tested ->
                if Knowledge.isRandom Lower tested then Done(refuted y tested) else search tested)

    /// A start and some other x, in the order of their ψ. A local run cannot see across a jump.
    let private sampled (context: Context) (others: seq<float[]>) (start: float[], y: float[]) : Ask<float[] list> =
        let query = { Whole = context; Own = [||]; Plan = start; IsChallenge = false }
        let valued (x: float[]) =
            OwnSolver.respond 0 x y
            |> Attempt.bind (fun found ->
                Knowledge.read { query with Plan = x } Upper [| found |] |> Ask.map (Array.tryFind Vec.isFinite))
            |> Ask.map (fun outputs ->
                x, outputs |> Option.fold (fun _ own -> Knowledge.shortfall query Upper own, own[0]) (infinity, 0.0))
        let all =
            Array.append [| start |] (Array.ofSeq (Seq.truncate (PerVariable * (start.Length + 1)) others))
        Ask.inGroups context.Layout.BatchSize valued all
        |> Ask.map (Array.sortBy snd >> Array.map fst >> List.ofArray)

    /// Opens the leader's search at the first x to which the follower has an answer.
    let private opening
        (leader: NestedLeader)
        (context: Context, own: Variable[])
        (state: NestedState)
        : Ask<NestedState> =
        let from (x: float[]) (_: float[] list) =
            leader.Search { context.Task with StartX = x; StartY = snd state.From; LowerNoise = Noise.Exact }
        let x, y = state.From
        let distant = PatternModel.distant { Whole = context; Own = own; Plan = x; IsChallenge = false } y
        ask {
            let! tested =
                if state.Refutations = 0 then
                    Knowledge.tested context [| x, y; x, distant |] 1 state.Known
                else
                    Done state.Known
            let! found, known =
                (if leader.IsSampled && state.Refutations = 0 then
                     sampled context leader.Others state.From
                 else
                     Done [ x ])
                |> Ask.bind (fun best -> Outset.anywhere from (Seq.append best leader.Others))
                |> translate (context, own) tested
            return {
                state with
                    Leading = found |> Option.map ((<||) LocalRun.opened)
                    Known = known
                    Last =
                        if found.IsNone then
                            Some(CheckFinding.Skipped "The follower has no answer at any x that was tried.")
                        else
                            None
            }
        }

    let private advance
        (leader: NestedLeader)
        (own: Variable[])
        (context: Context)
        (state: NestedState)
        : Ask<NestedState> =
        match state.Leading with
        | None -> opening leader (context, own) state
        | Some run when
            not (LocalRun.hasEnded run) && (context.Spent < state.DueAt || state.Refutations >= MostRestarts)
            ->
            let solves = context.Left / price context state
            LocalRun.step
                (Context.allowance context.Exploration (2.0 * solves) { context with Responses = infinity; Solves = 1 })
                run
            |> translate (context, own) state.Known
            |> Ask.map (fun (next, known) -> { state with Leading = Some next; Known = known })
        | Some run ->
            challenge (context, own) state.Known (LocalRun.pair run)
            |> Ask.map (function
                | _, Some y, known when state.Refutations < MostRestarts -> {
                    state with
                        Leading = None
                        From = fst (LocalRun.pair run), y
                        Known = { known with Starts = y :: known.Starts; Replied = Map.empty }
                        DueAt = context.Spent + FirstChallenge
                        Refutations = state.Refutations + 1
                  }
                | finding, _, known -> {
                    state with
                        Known = known
                        DueAt = 2.0 * context.Spent
                        Last = Some finding |> Option.filter (fun _ -> LocalRun.hasEnded run)
                  })

    let private answer (state: NestedState) : Answer =
        state.Leading
        |> Option.fold (fun _ -> LocalRun.answer) {
            X = fst state.From
            Y = snd state.From
            UpperValue = nan
            Stationarity = None
        }

    /// A run that a limit ends is challenged within what is left. An answer that is refuted has no value, and nor has one that
    /// a few scenarios have chosen.
    let private appraise
        (own: Variable[])
        (context: Context)
        (occasion: Occasion)
        (allowed: int)
        (state: NestedState)
        : Ask<Report> =
        let finish (report: Report, known: Knowledge) (finding: CheckFinding) =
            let found = NestedReport.amended context known finding report
            let reason = if found.Reason.IsTargetReached then Stop.EvaluationLimit else found.Reason
            if finding.IsRefuted || Knowledge.isRandom Lower known then
                { found with Reason = reason; Assessed = Assessment.withoutValue found.Assessed }
            else
                found
        match state.Leading, occasion with
        | None, Ending stop -> Done(Report.bare stop (Assessment.bare (answer state)))
        | None, _ -> Done(Report.bare Stop.EvaluationLimit (Assessment.bare (answer state)))
        | Some run, _ ->
            ask {
                let! (report, known), spent =
                    LocalRun.appraise occasion (allowed, min 1 allowed) run
                    |> translate (context, own) state.Known
                    |> Ask.counted
                let! late =
                    if state.Last.IsSome then
                        Done None
                    else
                        challenge (context, own) known (report.Assessed.Answer.X, report.Assessed.Answer.Y)
                        |> Ask.within (allowed - int spent)
                let unpaid = defaultArg state.Last (CheckFinding.Skipped Evidence.Unpaid)
                return finish (report, known) (late |> Option.fold (fun _ (finding, _, _) -> finding) unpaid)
            }

    /// The scheme for a follower with these variables.
    let scheme (leader: NestedLeader) (own: Variable[]) (closing: Context) : Scheme<obj> =
        let opened (first: FirstReplies) = {
            Leading = None
            From = closing.Task.StartX, Array.map2 Variable.nearest own first.FirstY
            Known = Knowledge.start first.FirstSeed
            DueAt = FirstChallenge
            Refutations = 0
            Last = None
        }
        let reason (state: NestedState) =
            state.Last
            |> Option.map (fun _ ->
                state.Leading |> Option.bind LocalRun.verdict |> Option.defaultValue Stop.Infeasible)
        let keptBack (budget: int64) (state: NestedState) =
            int (min (budget / BudgetParts) (2L * int64 MostEnumerated))
            + Option.fold (fun _ -> LocalRun.keptBack budget) 0 state.Leading
        Rounds.scheme
            (closing, 5)
            (opened, advance leader own)
            (appraise own)
            (answer, reason)
            (keptBack, _.Leading >> Option.bind LocalRun.ceiling)

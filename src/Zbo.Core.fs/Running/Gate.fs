namespace Zbo.Core

open System

/// Driving a method: `start`, then `tell` the values of `pending` until there is an `outcome`.
[<RequireQualifiedAccess>]
module internal Gate =
    /// The answer if the run stopped now. Before the start has been evaluated its value is NaN.
    let answer (run: Run<'State>) : Answer =
        match run.Latest with
        | Some state -> Intake.answer run.Scheme.Layout (run.Scheme.Answer state)
        | None -> {
            X = run.Scheme.Task.StartX
            Y = run.Scheme.Task.StartY
            UpperValue = nan
            Stationarity = None
          }

    /// A method that asks for nothing but points that cannot be sent has failed after so many batches.
    [<Literal>]
    let private MostWithheld = 1000

    /// No budget ends a method whose steps ask for nothing, so it is refused after this many.
    [<Literal>]
    let private MostUnfed = 1_000_000

    /// An answer that fell short of the target is measured again once the evaluations have grown by this factor.
    [<Literal>]
    let private AimAgain = 1.2

    let private left (run: Run<'State>) : int64 =
        run.Limits.Budget - run.Counts.Calls - (if run.IsClosing then 0L else int64 run.Reserved)

    /// The solves that are kept back to check the answer: 5% of their limit, and three if that is not most of it.
    let private closingSolves (run: Run<'State>) : int =
        let most = run.Limits.MostResponses
        int (Math.Clamp(most / 20L, Math.Clamp(most / 4L, 1L, 3L), int64 Allowance.MostSolves))

    let private responsesLeft (run: Run<'State>) : int64 =
        run.Limits.MostResponses
        - run.Responses
        - (if run.IsClosing || run.Latest.IsNone then 0L else int64 (closingSolves run))

    let private passesResponses (batch: Batch) (run: Run<'State>) : bool =
        int64 (Layout.responses batch run.Scheme.Layout) > max 0L (responsesLeft run)

    let private known (occasion: Occasion) (run: Run<'State>) : Report =
        match run.Latest |> Option.map (run.Scheme.Appraise occasion (0, 0)) with
        | Some(Done found) -> found
        | _ ->
            let reason =
                match occasion with
                | Ending stop -> stop
                | _ -> Stop.Failed
            Report.bare reason (Assessment.bare (Intake.answer run.Scheme.Layout (answer run)))

    /// Whether all that the method took for failures were x at which the follower has no answer.
    let private isOnlyRuledOut (run: Run<'State>) : bool =
        run.Trouble.HasRuledOut && run.Counts.FailedCalls = 0L

    let private withFlag (run: Run<'State>) (own: Assessment) : Assessment =
        let warnings = own.Warnings |> List.filter (fun one -> not (one.IsFailuresNearby && isOnlyRuledOut run))
        let found = Intake.assessment run.Scheme.Layout { own with Warnings = warnings }
        if run.Flags.HasFlag then
            { found with Warnings = found.Warnings @ [ Warning.FailureFlag ] }
        else
            found

    /// All that is known of the answer without another evaluation.
    let assessment (run: Run<'State>) : Assessment =
        withFlag run (known Looking run).Assessed

    /// What the run has found beyond its assessment: so far, or at its end.
    let findings (run: Run<'State>) : Findings =
        let report =
            match run.Pending with
            | Done(Assessed last) -> last
            | _ -> known Looking run
        let edge = [
            if isOnlyRuledOut run && List.contains Warning.FailuresNearby report.Assessed.Warnings then
                Notice(
                    "no-answer-nearby",
                    "The follower has no answer at some x close by. The checks cannot confirm a minimum on that edge."
                )
        ]
        Intake.findings run.Scheme.Layout { report.Found with Notices = report.Found.Notices @ edge }
    /// Whether y has yet to be solved for, or to withstand a search of its whole box, so that the value may not be ψ.
    let isProvisional (run: Run<'State>) : bool =
        (run.Steps = 0 && not (Layout.hasSolver run.Scheme.Layout))
        || (assessment run).Warnings |> List.exists _.IsFollowerUnchallenged

    /// Whether the latest estimate puts ψ at the answer as good as the target, which is in the caller's sign. A run
    /// that was given the target by `aim` goes on to measure that.
    let hasReached (target: float) (run: Run<'State>) : bool =
        run.Steps > 0
        && run.Latest
           |> Option.bind run.Scheme.Ceiling
           |> Option.exists (fun ceiling -> ceiling <= Intake.sign run.Scheme.Layout * target)

    let private appraise (occasion: Occasion) (most: int64) (state: 'State) (run: Run<'State>) : Ask<Report> =
        let solves = Math.Clamp(responsesLeft run, 0L, int64 (closingSolves run))
        run.Scheme.Appraise occasion (int (Math.Clamp(left run, 0L, most)), int solves) state

    let private close (stop: Stop) (going: Run<'State>) : Run<'State> =
        let run = { going with IsClosing = true; Retries = 0 }
        match run.Latest with
        | Some state when not (stop.IsFailed || stop.IsDiverged) -> {
            run with
                Pending = appraise (Ending stop) 100_000L state run |> Ask.map Assessed
          }
        | _ -> { run with Pending = Done(Assessed(known (Ending stop) run)) }

    let private reserve (run: Run<'State>) : Run<'State> = {
        run with
            Reserved = run.Latest |> Option.map (run.Scheme.KeptBack run.Limits.Budget) |> Option.defaultValue 0
    }

    let private allowance (run: Run<'State>) : Allowance = {
        Evaluations = max 0L (left run)
        Responses = max 0L (responsesLeft run)
        Solves = closingSolves run
        // A call takes an evaluation of the leader's cost too.
        Exploration =
            if min run.Limits.MostResponses (run.Limits.Budget / 2L) <= Allowance.FewCalls then
                Widely
            else
                Briefly
    }

    let private enter (state: 'State) (run: Run<'State>) : Run<'State> =
        let entered = reserve { run with Latest = Some state; IsUnaimed = run.Limits.Target.IsSome }
        match run.Scheme.Reason state with
        | Some stop -> close stop entered
        | None -> { entered with Pending = run.Scheme.Advance (allowance entered) state |> Ask.map Stepped }

    /// Puts the step aside for a measurement, if the latest estimate meets the target.
    let private takeAim (run: Run<'State>) : Run<'State> =
        match run.Limits.Target, run.Latest with
        | Some target, Some state when run.Counts.Calls >= run.AimsFrom && hasReached target run ->
            let step, own = run.Pending, Intake.sign run.Scheme.Layout * target
            let measured = appraise (Aiming own) (int64 run.Reserved) state run
            {
                run with
                    Pending = measured |> Ask.map (fun report -> Aimed(report, step))
                    IsUnaimed = false
            }
        | _ -> { run with IsUnaimed = false }

    let private failedRows (batch: Batch) (run: Run<'State>) : float[] =
        Array.create (batch.Count * Layout.width batch run.Scheme.Layout) nan

    let private isLooser (now: Limits) (before: Limits) : bool =
        now.Budget > before.Budget
        || now.MostResponses > before.MostResponses
        || now.Target <> before.Target

    /// Moves on until a batch that may be sent and fits the limits is pending, or the run has ended.
    [<TailCall>]
    let rec private settle (run: Run<'State>) : Run<'State> =
        match run.Pending, run.Parked with
        | Evaluate _, _ when run.IsUnaimed && not run.IsClosing -> settle (takeAim run)
        | Evaluate _, _ when run.Withheld > MostWithheld && not run.IsClosing -> settle (close Stop.Failed run)
        | Evaluate(batch, resume), _ when int64 batch.Count <= left run && not (passesResponses batch run) ->
            match Outlet.sendable run.Scheme.Task batch with
            | None -> run
            | Some sound ->
                settle {
                    run with
                        Pending = Outlet.only sound batch (failedRows batch run) resume
                        Withheld = run.Withheld + 1
                }
        | Evaluate(batch, resume), _ when run.IsClosing -> settle { run with Pending = resume (failedRows batch run) }
        | Evaluate _, _ -> settle (close Stop.EvaluationLimit { run with Parked = Some(run.Pending, run.Limits) })
        | Done(Opened(Some(scheme, first))), _ ->
            settle (
                enter (scheme.Open first) { run with Scheme = scheme; Flags = { run.Flags with AtStart = Some first } }
            )
        | Done(Opened None), _ -> settle (close Stop.Failed run)
        | Done(Stepped _), _ when run.Steps - run.FedAt > MostUnfed ->
            invalidArg
                "Step"
                "The method's Step has asked for nothing a million times in a row, and its Verdict has not ended the run."
        | Done(Stepped state), _ -> settle (enter state { run with Steps = run.Steps + 1 })
        | Done(Aimed(report, step)), _ when report.Reason.IsTargetReached && run.Limits.Target.IsSome -> {
            run with
                Pending = Done(Assessed report)
                Parked = Some(step, run.Limits)
                IsClosing = true
          }
        | Done(Aimed(_, step)), _ ->
            settle { run with Pending = step; AimsFrom = int64 (AimAgain * float run.Counts.Calls) }
        | Done(Assessed report), Some(step, before) when
            (if report.Reason.IsTargetReached then
                 run.Limits.Target <> before.Target
             else
                 isLooser run.Limits before)
            ->
            settle { run with Pending = step; Parked = None; IsClosing = false }
        | Done(Assessed _), _ -> run

    /// Starts a run that makes at most `budget` evaluations. It is of the stated scheme until the opening has given another.
    let launchBy
        (opening: Ask<(Scheme<'State> * FirstReplies) option>)
        (budget: int64)
        (scheme: Scheme<'State>)
        : Run<'State> =
        if budget < 1L then
            invalidArg "MaxEvaluations" $"MaxEvaluations is {budget}, but must be at least 1."
        settle {
            Scheme = scheme
            Limits = { Budget = budget; MostResponses = Int64.MaxValue; Target = None }
            Reserved = 0
            Counts = { UpperCalls = 0L; LowerCalls = 0L; FailedCalls = 0L }
            Trouble = Ledger.calm
            Latest = None
            IsUnaimed = false
            AimsFrom = 0L
            Steps = 0
            Pending = Ask.map Opened opening
            Responses = 0L
            Retries = 0
            Withheld = 0
            FedAt = 0
            Parked = None
            IsClosing = false
            Flags = Flags.start
        }

    /// The same at the scheme's own start.
    let launch (budget: int64) (scheme: Scheme<'State>) : Run<'State> =
        launchBy (Outset.ofBlackBox scheme |> Attempt.map (fun first -> scheme, first)) budget scheme

    /// The same for a method that takes two costs alone.
    let start (budget: int64) (method: Method<'State>) : Run<'State> = launch budget (Scheme.ofMethod method)

    /// The batch that the run waits for, or None when it has ended. Its points are finite, and inside the boxes: the
    /// method is told that any others have failed.
    let pending (run: Run<'State>) : Batch option =
        match run.Pending with
        | Evaluate(batch, _) -> Some batch
        | Done _ -> None

    /// The failed points that may give another reply the next time. Without noise, those are the ones that were lost.
    let private retriable (batch: Batch) (told: float[]) (failed: int[]) (run: Run<'State>) : int[] =
        let read, width = batch.Reader(), told.Length / batch.Count
        failed
        |> Array.filter (fun i ->
            Ledger.isLost told[i * width] || not (Problem.noise (read i).Level run.Scheme.Task).IsExact)

    /// Gives the pending batch its values. NaN and infinity are failures, and so is a huge constant far above its
    /// neighbours. The array must not change afterwards. Under a scheme it holds a row of `Layout.width` for each point.
    let tell (values: float[]) (run: Run<'State>) : Run<'State> =
        match run.Pending with
        | Done _ -> invalidOp "The run has ended, and waits for no values."
        | Evaluate(batch, _) when values.Length <> batch.Count * Layout.width batch run.Scheme.Layout ->
            invalidArg (nameof values) $"The batch has {batch.Count} points, but there are {values.Length} values."
        | Evaluate(batch, resume) ->
            let width = values.Length / max 1 batch.Count
            let struct (rows, read) = Intake.read run.Scheme.Task run.Scheme.Layout batch values
            let struct (costs, flags) = Flags.screen run.Scheme.Task.StartX batch read run.Flags
            let responses = run.Responses + int64 (Layout.responses batch run.Scheme.Layout)
            let failed = Ledger.failedIndices costs
            let counts = Ledger.count batch failed.Length run.Counts
            let trouble = Ledger.record batch failed (run.Retries > 0) run.Trouble
            let counted = {
                run with
                    Counts = counts
                    Responses = responses
                    Trouble = {
                        trouble with
                            HasRuledOut =
                                trouble.HasRuledOut
                                || (responses > run.Responses && Array.exists Ledger.isRuledOut rows)
                    }
                    Flags = flags
                    Retries = 0
                    Withheld = 0
                    FedAt = run.Steps
            }
            if failed.Length = 0 then
                settle { counted with Pending = resume rows }
            else
                let again = retriable batch values failed run
                let clean = rows |> Array.mapi (fun i value -> if Double.IsFinite costs[i / width] then value else nan)
                let looksRandom = trouble.Credit > 0 && (failed.Length < batch.Count || batch.Count <= 8)
                if Ledger.isHopeless trouble then
                    settle (close Stop.Failed { counted with Parked = None })
                elif
                    looksRandom
                    && run.Retries < 3
                    && again.Length > 0
                    && int64 again.Length <= left counted
                    && not (passesResponses (Batch.subset again batch) counted)
                then
                    { counted with Pending = Outlet.only again batch clean resume; Retries = run.Retries + 1 }
                else
                    settle { counted with Pending = resume clean }

    /// Raises the budget. A run that the old budget ended goes on from where it was cut short.
    let extend (budget: int64) (run: Run<'State>) : Run<'State> =
        if budget > run.Limits.Budget then
            settle { run with Limits = { run.Limits with Budget = budget } }
        else
            run

    /// Lowers the budget, and keeps back enough of the new one to assess the answer. An assessment under way goes on.
    let shorten (budget: int64) (run: Run<'State>) : Run<'State> =
        if budget < run.Limits.Budget && not run.IsClosing then
            settle (reserve { run with Limits = { run.Limits with Budget = budget } })
        else
            run

    /// Limits the calls of the caller's solver. A run that a lower limit ended goes on from where it was cut short.
    let limitResponses (most: int64) (run: Run<'State>) : Run<'State> =
        settle { run with Limits = { run.Limits with MostResponses = most } }

    /// Ends the run once ψ is measured to be as good as a target, which is in the caller's sign. With another target
    /// or none, a run that has ended so goes on.
    let aim (target: float option) (run: Run<'State>) : Run<'State> =
        if target = run.Limits.Target then
            run
        else
            settle { run with Limits = { run.Limits with Target = target }; IsUnaimed = true; AimsFrom = 0L }

    /// Whether it was the limit on responses that ended the run.
    let isOutOfResponses (run: Run<'State>) : bool =
        match run.Parked with
        | Some(Evaluate(batch, _), _) -> passesResponses batch { run with IsClosing = false }
        | _ -> false

    /// The evaluations so far.
    let tally (run: Run<'State>) : Tally = run.Counts

    /// How many of them were calls of the caller's solver. The tally counts those as lower calls.
    let responses (run: Run<'State>) : int64 = run.Responses

    /// Ends a run now, with what is known.
    let halt (stop: Stop) (run: Run<'State>) : Run<'State> = {
        run with
            Pending = Done(Assessed(known (Ending stop) run))
            Parked = None
            IsClosing = true
    }

    /// The outer iterations so far.
    let iterations (run: Run<'State>) : int = run.Steps

    /// The method's state, once the start has been evaluated.
    let state (run: Run<'State>) : 'State option = run.Latest

    /// The latest failed evaluation.
    let failure (run: Run<'State>) : Failure option = run.Trouble.Latest

    /// How the run ended, or None while it goes on.
    let outcome (run: Run<'State>) : Outcome option =
        match run.Pending with
        | Done(Assessed report) ->
            let neverOpened = run.Latest.IsNone && run.Counts.FailedCalls > 0L
            let hasFailed = neverOpened || (Ledger.isFailing run.Trouble && not report.Reason.IsDiverged)
            Some {
                Stop =
                    if hasFailed then Stop.Failed
                    elif run.Latest.IsNone && isOnlyRuledOut run then Stop.Infeasible
                    else report.Reason
                Assessment = withFlag run report.Assessed
                Tally = run.Counts
                Iterations = run.Steps
                Failure = run.Trouble.Latest
            }
        | _ -> None

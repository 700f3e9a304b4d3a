namespace Zbo.Core

open Zbo.Core.WorstCaseConstants

/// The state of a search for the design whose worst case is least.
[<NoEquality; NoComparison>]
type internal ExchangeState = {
    /// Auto's run from the start. It stands there until the worst case is known, and goes on if that cannot be searched for.
    Local: LocalRun
    IsLocal: bool
    Exchanging: Exchanging option
}

/// The exchange method as a scheme. Its answer is always a design that has been challenged.
[<RequireQualifiedAccess>]
module internal Exchange =
    let private answer (best: Incumbent) : Answer = {
        X = best.Design.Choice
        Y = best.Design.Worst.Reply
        UpperValue = best.Design.Worst.Value
        Stationarity = None
    }

    /// The peaks that are as high as the worst, or that hold the design where it is.
    let private worstCases (problem: GlobalProblem) (best: Incumbent) : WorstCaseFound list =
        let design = best.Design
        let weights =
            best.Upheld
            |> Option.bind snd
            |> Option.map snd
            |> Option.filter (fun own -> own.Length = design.Given.Length)
        let nearest (case: Trial) =
            design.Peaks
            |> List.minBy (fun one -> BoxObjective.distance (GlobalProblem.boxOf InY problem) case.Reply one.Reply)
        let weight (one: Trial) (all: float[]) =
            Seq.zip design.Given all
            |> Seq.sumBy (fun (case, own) -> if (nearest case).Reply = one.Reply then own else 0.0)
        [
            for one in design.Peaks do
                let own = weights |> Option.map (weight one)
                if own |> Option.exists ((<) Weightless) || not (Trial.isAbove design.Tie design.Worst one) then
                    WorstCaseFound(one.Reply, one.Value, own)
        ]
        |> List.sortByDescending _.Weight

    /// The best design as the referee sees it. Its value is measured at the worst case, on the caller's own problem.
    let private candidate (state: Exchanging) : Candidate =
        let problem, best = state.Problem, state.Best
        let design, follower = best.Design, problem.OfFollower.Value
        let upper =
            LevelModel.hints
                problem.Domain
                (RobustConstraints.readings problem.Domain.Replies design)
                (best.Upheld |> Option.bind snd |> Option.map fst)
                problem.OfLeader
        let lower = {
            LevelModel.hints problem.Domain (LevelModel.values follower) None follower with
                Reply = [||]
        }
        let own =
            best.Upheld
            |> Option.map (fst >> _.Assessed)
            |> Option.filter (fun run -> run.Answer.X = design.Choice)
        // Fresh noise hides some of a peak's height from a challenge, which averages few scenarios.
        let unresolved =
            if follower.Errors.Kind.IsFresh && best.Upheld.IsNone then
                GlobalProblem.roughness problem problem.OfLeader design.Worst.Value
            else
                0.0
        let described = {
            Description.create "exchange" [ "Peaks", float design.Peaks.Length ] (answer best) with
                Hypergradient = own |> Option.bind _.Hypergradient
                HypergradientError = own |> Option.bind _.HypergradientError
        }
        {
            Candidate.bare
                (Domain.basePoint problem.Domain (Array.append design.Choice design.Worst.Reply))
                (fun level -> if level.IsUpper then upper else lower)
                described with
                Latest = { Uppers = Trial.costs design.Worst; Lagrangians = Trial.costs design.Worst }
                IsFeasible = best.IsFeasible
                IsAnswered = true
                FollowerBias = Some(Design.doubt design + unresolved)
        }

    let private appraise (context: Context) (occasion: Occasion) (allowed: int) (state: Exchanging) : Ask<Report> =
        let last = state.Best.Upheld |> Option.map fst |> Option.filter (fun _ -> state.Ended.IsSome)
        let finding =
            state.Ended
            |> Option.fold
                (fun _ report -> (List.last report.Assessed.Checks).Finding)
                (CheckFinding.Skipped Verdicts.CutShort)
        let layout, design = context.Layout, state.Best.Design
        Referee.assess context occasion (allowed / (1 + design.Limits.Length)) (candidate state)
        |> Harm.atWorst layout (Design.cases (fun own -> [ own.Worst ]) design)
        |> Ask.map (fun own ->
            {
                own with
                    Found.WorstCases = worstCases state.Problem state.Best
                    Found.Constraints = List.map (RobustConstraints.located layout design) own.Found.Constraints
                    Found.Rivals = Design.cases _.Peaks design
            }
            |> Option.foldBack Verdicts.withRun last
            |> Verdicts.amended "follower-box" CheckFinding.Passed
            |> Verdicts.amended "worst-case" finding
            |> Verdicts.ofSearch occasion Arrived)

    /// The scheme for a context's problem. `factor` turns the follower's units into the leader's, and the hints are y
    /// that have been worst cases elsewhere.
    let scheme (given: Context) (factor: float) (hints: float[][]) : Scheme<obj> =
        let opened (first: FirstReplies) = {
            Local = LocalRun.opened (Auto.within given) first
            IsLocal = not (ZeroSum.fits given && given.Aim.IsMinimum)
            Exchanging = None
        }
        let iterate (context: Context) (state: ExchangeState) =
            match state.Exchanging with
            | Some going ->
                ExchangeRound.run context going |> Ask.map (fun next -> { state with Exchanging = Some next })
            | None when state.IsLocal ->
                LocalRun.step (Context.allowance context.Exploration context.Left context) state.Local
                |> Ask.map (fun run -> { state with Local = run })
            | None ->
                ExchangeRound.start context factor hints
                |> Ask.map (fun first -> { state with Exchanging = first; IsLocal = first.IsNone })
        let either (ofExchange: Exchanging -> 'T) (ofLocal: LocalRun -> 'T) (state: ExchangeState) =
            match state.Exchanging with
            | Some going -> ofExchange going
            | None -> ofLocal state.Local
        let appraised (context: Context) (occasion: Occasion) (allowed: int) (state: ExchangeState) =
            // One peak's height is no worst case, where the others were about to be searched for.
            let supported (own: Report) =
                if state.IsLocal then
                    Verdicts.ofSearch occasion OnlyLocal own
                else
                    Verdicts.ofSearch occasion Unchallenged { own with Assessed = Assessment.withoutValue own.Assessed }
            let local = LocalRun.appraise occasion (allowed, context.Solves) >> Ask.map supported
            either (appraise context occasion allowed) local state
        let keptBack (budget: int64) =
            either
                (_.Problem >> GlobalProblem.isRandom >> Some >> Measurements.reserve budget)
                (LocalRun.keptBack budget)
        let ceiling (state: ExchangeState) =
            state
            |> either (candidate >> Interval.ceiling) (LocalRun.ceiling >> Option.filter (fun _ -> state.IsLocal))
        Rounds.scheme
            ({ given with Role = Part }, 3)
            (opened, iterate)
            appraised
            (either (_.Best >> answer) LocalRun.answer, either (_.Ended >> Option.map _.Reason) LocalRun.verdict)
            (keptBack, ceiling)

    /// The local method for a context: this one for a worst case, unless the caller's solver finds that, and else Auto.
    let orAuto (context: Context) : Scheme<obj> =
        if context.Layout.IsWorstCase && not (OwnSolver.isGiven context) then
            scheme context 1.0 [||]
        else
            Auto.within context

    /// A run that stands at a pair, and knows whether that is feasible. In a worst case with constraints it has had to
    /// search for their worst y to know that.
    let standing (context: Context) (pair: Pair) : Ask<LocalRun option> =
        let own = LocalRun.from pair context
        if context.Layout.IsWorstCase && context.Layout.OfUpper.Total > 0 then
            LocalRun.restated own Restatement.none (orAuto own)
            |> Attempt.bind (LocalRun.step (Context.allowance Briefly context.Left context) >> surely)
        else
            LocalRun.start context pair

namespace Zbo.Core

/// What a global search has come to.
type internal Searched =
    /// The report of its best run if that has ended, and whether any run has come there.
    | Best of Report option * hasHits: bool
    | NoneFeasible
    /// Failures kept it from measuring the box.
    | Unmapped

/// What stands behind the answer of a search that is made of local runs.
type internal Support =
    /// A run has come there.
    | Arrived
    /// Runs have started there, and none came to anything better.
    | OnlyLeft
    | Untried
    /// No search of the follower's cost has been finished there, or none can be made.
    | Unchallenged
    | OnlyLocal

/// The referee's word on a search that is made of local runs, from its reports on those.
[<RequireQualifiedAccess>]
module internal Verdicts =
    /// A local run's report, where the constraints that a wrapper gave it were not the true ones.
    let unconfirmed (report: Report) : Report =
        if report.Reason.IsConverged then { report with Reason = Stop.Stalled } else report

    /// Why such a run has ended, whether or not it had by itself.
    let ofStale (own: Stop option) : Stop =
        own |> Option.filter (_.IsConverged >> not) |> Option.defaultValue Stop.Stalled

    /// Whether no unit move of an integer gains more than the slack, from what each adds to ψ on a set of scenarios.
    /// The scenarios do not show what noise in the follower's cost leaves in y.
    let risesAround (random: Level list, scenarios: int) (slack: float) (rises: float[] list) : bool =
        (random.IsEmpty || (scenarios >= Evidence.MostSeeds && not (List.contains Lower random)))
        && rises |> List.forall (fun each -> Array.forall ((<=) 0.0) each || Sample.isAbove -slack each)

    /// Why a search with integers ends, from the report of the run that held them at its answer.
    let ofLattice (rises: bool) (held: Report) : Stop =
        (if rises then held else unconfirmed held).Reason

    let ofRunaway: Stop = Stop.Diverged

    /// Why a global search ends, once it has no more work.
    let ofGlobal (searched: Searched) : Stop =
        match searched with
        | Best(Some report, _) -> report.Reason
        | Best(None, hasHits) -> if hasHits then Stop.EvaluationLimit else Stop.Stalled
        | NoneFeasible -> Stop.Infeasible
        | Unmapped -> Stop.Failed

    /// Why the exchange method ends, from the report of its last run and whether the challenge has upheld that.
    let ofExchange (isUpheld: bool) (last: Report) : Stop =
        if isUpheld || last.Reason.IsFailed then last.Reason else Stop.Stalled

    /// A design's report, with the doubts and the prices of the run that came there. That run's constraints were not the caller's.
    let withRun (run: Report) (own: Report) : Report =
        let warnings, size =
            List.except [ Warning.Infeasible ] run.Assessed.Warnings, own.Assessed.Answer.X.Length
        let prices = run.Found.BoundPrices |> List.filter (fun (level, i, _) -> level.IsUpper && i < size)
        {
            own with
                Assessed = { own.Assessed with Warnings = List.distinct (warnings @ own.Assessed.Warnings) }
                Found = own.Found.With(idle = List.filter ((>) size) run.Found.IdleVariables, prices = prices)
        }

    let private notices (reason: Stop) (support: Support) (local: Report) : Notice list = [
        match support with
        | OnlyLocal ->
            Notice(
                "worst-case-local",
                "The worst case is only local, and another y may be worse. The search for other peaks needs a finite min and max for every "
                + $"entry of y, {Layout.MostVariables - 1} variables at most, no projection, and no constraint of the follower's that depends on x."
            )
        | OnlyLeft ->
            Notice(
                "follower-jumps",
                "Every run from this answer ended where the follower has a better y, or no lower. "
                + "The follower seems to jump here, so no check could confirm a minimum."
            )
        | Untried ->
            Notice(
                "not-descended",
                "The search was cut short before a run from this answer had ended, so a better x may lie close by."
            )
        | Arrived when reason.IsStalled && local.Assessed.Warnings.IsEmpty && local.Found.Notices.IsEmpty ->
            Notice(
                "unconfirmed",
                "The run that came here found no lower step, but its models did not confirm a minimum. "
                + "ψ may have a kink or a jump here, or noise may hide what is left."
            )
        | _ -> ()
    ]

    /// A search's report, from that of the local run which is its answer. That run's own end is not the search's.
    let ofSearch (occasion: Occasion) (support: Support) (local: Report) : Report =
        let reason, isOver =
            match occasion with
            | Ending stop when not local.Reason.IsInfeasible -> stop, true
            | _ -> local.Reason, false
        let warnings = [
            yield! local.Assessed.Warnings
            if support.IsUnchallenged then
                Warning.FollowerUnchallenged
        ]
        let own = if isOver || support.IsOnlyLocal then notices reason support local else []
        {
            local with
                Reason = reason
                Assessed = { local.Assessed with Warnings = List.distinct warnings }
                Found = local.Found.With(notices = List.distinctBy _.Code (local.Found.Notices @ own))
        }

namespace Zbo.Core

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
    [<Literal>]
    let CutShort = "The run ended before this search had."

    /// The report with one more check's finding. One that is refuted takes "converged" back.
    let amended (name: string) (finding: CheckFinding) (report: Report) : Report = {
        report with
            Reason = (if finding.IsRefuted && report.Reason.IsConverged then Stop.Stalled else report.Reason)
            Assessed.Checks =
                (report.Assessed.Checks |> List.filter (fun one -> one.Check <> name))
                @ [ { Check = name; Finding = finding } ]
    }

    /// A design's report, with the polls, the doubts and the prices of the run that came there. That run's constraints
    /// were not the caller's.
    let withRun (run: Report) (own: Report) : Report =
        let warnings, size =
            List.except [ Warning.Infeasible ] run.Assessed.Warnings, own.Assessed.Answer.X.Length
        let made (skipped: CheckFound) =
            run.Assessed.Checks
            |> List.tryFind (fun one -> one.Check = skipped.Check && skipped.Finding.IsSkipped)
            |> Option.defaultValue skipped
        {
            own with
                Assessed.Warnings = List.distinct (warnings @ own.Assessed.Warnings)
                Assessed.Checks = List.map made own.Assessed.Checks
                Found.IdleVariables = List.filter ((>) size) run.Found.IdleVariables
                Found.BoundPrices =
                    run.Found.BoundPrices |> List.filter (fun (level, i, _) -> level.IsUpper && i < size)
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
        let isRefuted = local.Assessed.Checks |> List.exists _.Finding.IsRefuted
        {
            local with
                Reason = (if reason.IsConverged && isRefuted then Stop.Stalled else reason)
                Assessed.Warnings = List.distinct warnings
                Found.Notices = List.distinctBy _.Code (local.Found.Notices @ own)
        }

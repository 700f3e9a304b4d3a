/// The report of the leader's search, which has taken the follower for a solver, with what is known of that follower.
[<RequireQualifiedAccess>]
module internal Zbo.Core.NestedReport

open Zbo.Core.NestedConstants

let private constraints (counts: Counts) (outputs: float[]) : ConstraintFound list = [
    for k in 0 .. counts.Total - 1 do
        let isEquality, value = k >= counts.Inequalities, outputs[k + 1]
        let index = if isEquality then k - counts.Inequalities else k
        ConstraintFound(Lower, index, isEquality, value, None, isEquality || value >= -SqpConstants.Proximal, 0.0, None)
]

/// The x nearest to an answer at which y has jumped, or there is none. None unless that is close.
let private jump (context: Context) (known: Knowledge) (answer: Answer) : float[] option =
    let ofX, ofY = (BasePoint.create context 0 (answer.X, answer.Y)).Sizes
    let distance (x: float[]) =
        Scales.extent ofX (Vec.subtract x answer.X)
    let hasJumped (x: float[], found: Answered option) =
        found
        |> Option.forall (fun one ->
            Scales.extent ofY (Vec.subtract one.Taken answer.Y) > max Poll.Middle (Steep * distance x))
    Map.toList known.Replied
    |> List.filter (fun (x, _) -> x <> answer.X && distance x < Poll.Middle)
    |> List.filter hasJumped
    |> List.sortBy (fst >> distance)
    |> List.tryHead
    |> Option.map fst

let private nearJump: Notice =
    Notice(
        "near-jump",
        "The follower's answer jumps close to this x, or it has none there. The answer lies on the good side, "
        + "and the best x may be the edge itself, where no check can confirm a minimum."
    )

/// `challenged` is the finding of a search of y's whole box at the answer.
let amended (context: Context) (known: Knowledge) (challenged: CheckFinding) (report: Report) : Report =
    let answer, isRandom = report.Assessed.Answer, Knowledge.isRandom Lower known
    // Nothing measures the error that a solve leaves in real variables.
    let isExact = known.Slopes.IsNone
    let outputs =
        known.Replied.TryFind answer.X
        |> Option.flatten
        |> Option.filter (fun one -> one.Taken = answer.Y)
        |> Option.map _.Outputs
    let beyond = if report.Reason.IsConverged then None else jump context known answer
    {
        report with
            Assessed = {
                report.Assessed with
                    Checks =
                        report.Assessed.Checks
                        |> List.filter (fun one -> one.Check <> "solver" && one.Check <> "follower-poll")
                    Warnings =
                        report.Assessed.Warnings |> List.filter (fun one -> not (one.IsFailuresNearby && beyond.IsSome))
                    StandardError = report.Assessed.StandardError |> Option.filter (fun _ -> isExact)
                    Margin = report.Assessed.Margin |> Option.filter (fun _ -> isExact)
                    NoiseFound = None
            }
            Found = {
                report.Found with
                    Constraints =
                        report.Found.Constraints @ Option.fold (fun _ -> constraints context.Layout.OfLower) [] outputs
                    LowerValue = Option.map Array.head outputs
                    BeyondJump = beyond
                    Notices =
                        if beyond.IsSome then
                            nearJump :: report.Found.Notices |> List.filter (fun one -> one.Code <> "unconfirmed")
                        else
                            report.Found.Notices
            }
    }
    |> Verdicts.amended "follower-box" challenged
    |> if isRandom then
           Verdicts.amended
               "follower-solved"
               (CheckFinding.Refuted "The follower's cost is random, and was minimised on a few scenarios only.")
       else
           id

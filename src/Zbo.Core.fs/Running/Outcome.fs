namespace Zbo.Core

open System

/// How a run ended. It prints as a short summary.
[<StructuredFormatDisplay("{Summary}")>]
type Outcome = {
    /// Why the run ended.
    Stop: Stop
    /// The answer, and what is known of its quality.
    Assessment: Assessment
    /// The evaluations that the run took.
    Tally: Tally
    /// Its outer iterations.
    Iterations: int
    /// The latest failed evaluation, if there was one.
    Failure: Failure option
} with

    /// The leader's choice.
    member this.X: float[] = this.Assessment.Answer.X

    /// The follower's answer to it.
    member this.Y: float[] = this.Assessment.Answer.Y

    /// ψ at the answer, or NaN if the follower has not been solved there.
    member this.UpperValue: float = this.Assessment.Answer.UpperValue

    /// The outcome in a few lines.
    member this.Summary: string =
        let noise = this.Assessment.NoiseFound |> Option.fold (fun _ (upper, _) -> upper.Size) 0.0
        let margin =
            this.Assessment.Margin
            |> Option.filter ((<) 0.0)
            |> Option.fold (fun _ m -> " ± " + Digits.show 2 0.0 m) ""
        String.concat "\n" [
            $"{this.Stop} after {this.Tally.Calls} evaluations"
            if Double.IsNaN this.UpperValue then
                "ψ was not measured"
            else
                $"ψ = {Digits.show 6 (defaultArg this.Assessment.Margin noise) this.UpperValue}{margin}"
            $"x = {Digits.vector 0.0 this.X}"
            $"y = {Digits.vector (defaultArg this.Assessment.FollowerDistance 0.0) this.Y}"
            if
                this.Assessment.Checks
                |> List.exists (fun one -> one.Check = "follower-box" && one.Finding.IsSkipped)
            then
                "The follower's answer is local."
            for check in this.Assessment.Checks do
                match check.Finding with
                | CheckFinding.Refuted why -> $"Refuted ({check.Check}): {why}"
                | _ -> ()
            for warning in this.Assessment.Warnings do
                $"Warning ({warning.Code}): {warning.Sentence}"
        ]

    override this.ToString() : string = this.Summary

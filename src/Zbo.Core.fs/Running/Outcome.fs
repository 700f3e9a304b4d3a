namespace Zbo.Core

open System

/// How a run ended. It prints as a short summary.
[<StructuredFormatDisplay("{Summary}")>]
type Outcome = {
    Stop: Stop
    Assessment: Assessment
    Tally: Tally
    Iterations: int
    /// The latest failed evaluation, if there was one.
    Failure: Failure option
} with

    /// The leader's choice.
    member this.X: float[] = this.Assessment.Answer.X

    /// The follower's answer to it.
    member this.Y: float[] = this.Assessment.Answer.Y

    /// ψ at the answer.
    member this.UpperValue: float = this.Assessment.Answer.UpperValue

    /// The outcome in a few lines.
    member this.Summary: string =
        let number (value: float) =
            value.ToString("G6", Globalization.CultureInfo.InvariantCulture)
        let vector (values: float[]) =
            let rest = if values.Length > 8 then $"; … {values.Length} in all" else ""
            "[" + String.Join("; ", values |> Array.truncate 8 |> Array.map number) + rest + "]"
        let margin =
            this.Assessment.Margin |> Option.filter ((<) 0.0) |> Option.fold (fun _ m -> " ± " + number m) ""
        String.concat "\n" [
            $"{this.Stop} after {this.Tally.Calls} evaluations"
            $"ψ = {number this.UpperValue}{margin}"
            $"x = {vector this.X}"
            $"y = {vector this.Y}"
            for warning in this.Assessment.Warnings do
                $"Warning: {warning}"
        ]

    override this.ToString() : string = this.Summary

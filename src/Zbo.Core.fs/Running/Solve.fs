namespace Zbo.Core

/// A method's state after some outer iterations.
[<StructuredFormatDisplay("{Summary}")>]
type Snapshot<'State> = {
    /// The outer iterations so far.
    Index: int
    /// The evaluations so far.
    Evaluations: int64
    /// The answer if the run stopped here.
    Answer: Answer
    /// The method's own state, from which `Method.from` goes on.
    State: 'State
} with

    /// The snapshot in a line.
    member this.Summary: string =
        $"iteration {this.Index}, {this.Evaluations} evaluations, ψ ≈ {Digits.show 6 0.0 this.Answer.UpperValue}, x = {Digits.vector 0.0 this.Answer.X}"

    override this.ToString() : string = this.Summary

/// Running a method on the calling thread, with the core alone.
[<RequireQualifiedAccess>]
module Solve =
    let private runs (budget: int64) (costs: Costs) (method: Method<'State>) : seq<Run<'State>> =
        let first = Gate.start budget method
        let next (run: Run<'State>) =
            Gate.pending run
            |> Option.map (fun batch -> let told = Gate.tell (Ask.evaluate costs batch) run in told, told)
        Seq.append [ first ] (Seq.unfold next first)

    /// The lazy sequence of states, from the start on. Evaluations are made as it is read, and again if it is reread.
    let states (budget: int64) (costs: Costs) (method: Method<'State>) : seq<Snapshot<'State>> =
        let snapshot (run: Run<'State>) (state: 'State) = {
            Index = Gate.iterations run
            Evaluations = (Gate.tally run).Calls
            Answer = Gate.answer run
            State = state
        }
        let isNew (before: Run<'State>, run: Run<'State>) =
            (Gate.state before).IsNone || Gate.iterations run > Gate.iterations before
        runs budget costs method
        |> Seq.pairwise
        |> Seq.filter isNew
        |> Seq.choose (fun (_, run) -> Gate.state run |> Option.map (snapshot run))

    /// Runs a method to its end, within a budget.
    let run (budget: int64) (costs: Costs) (method: Method<'State>) : Outcome =
        runs budget costs method |> Seq.pick Gate.outcome

    let private towards (goal: Goal) (costs: Costs) (problem: Problem) : Outcome =
        Auto.create { Auto.defaults with Goal = goal } problem (Key.ofSeed 0)
        |> run (Problem.defaultBudget problem) costs

    /// Solves with Auto and the default budget.
    let auto (costs: Costs) (problem: Problem) : Outcome = towards Goal.Minimum costs problem

    /// Measures ∇ψ at the problem's start.
    let hypergradient (costs: Costs) (problem: Problem) : Outcome =
        towards Goal.Hypergradient costs problem

    /// Finds the follower's answer to the problem's start.
    let respond (costs: Costs) (problem: Problem) : Outcome = towards Goal.Response costs problem

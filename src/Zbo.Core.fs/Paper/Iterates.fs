namespace Zbo.Core

/// Which iterate is the answer.
[<RequireQualifiedAccess>]
type Output =
    /// The last iterate.
    | Last
    /// The mean of the latest third to half of the iterates.
    | TailAverage
    /// The theorems' x_R: an iterate drawn with probability proportional to its step.
    | RandomIterate

/// A weighted group of iterates, as their mean or as one drawn from them.
type internal Pool = { Pooled: Answer; Weight: float }

/// What is kept of past iterates to form the answer, in O(n + m) memory.
type Iterates = internal { Recent: Pool; Earlier: Pool; Seen: int }

/// Forming the answer from the iterates.
[<RequireQualifiedAccess>]
module internal Iterates =
    /// Before the first step.
    let start (answer: Answer) : Iterates =
        let empty = { Pooled = answer; Weight = 0.0 }
        { Recent = empty; Earlier = empty; Seen = 0 }

    let private merge (older: Pool) (newer: Pool) : Pool =
        if older.Weight = 0.0 then
            newer
        else
            let share = newer.Weight / (older.Weight + newer.Weight)
            let a, b = older.Pooled, newer.Pooled
            let value = a.UpperValue + share * (b.UpperValue - a.UpperValue)
            let mean = {
                b with
                    X = Vec.between a.X b.X share
                    Y = Vec.between a.Y b.Y share
                    UpperValue = value
            }
            { Pooled = mean; Weight = older.Weight + newer.Weight }

    /// Records a step of the given size that left `origin` and reached `answer`.
    let add
        (output: Output)
        (key: Key)
        (step: float)
        (origin: float[])
        (answer: Answer)
        (iterates: Iterates)
        : Iterates =
        let latest = { Pooled = answer; Weight = 1.0 }
        let counted = { iterates with Seen = iterates.Seen + 1 }
        match output with
        | Output.Last -> { counted with Recent = latest }
        // The horizon is unknown, so two pools take turns: each closes when it holds a third of all iterates.
        | Output.TailAverage when 3.0 * iterates.Recent.Weight >= float iterates.Seen -> {
            counted with
                Earlier = iterates.Recent
                Recent = latest
          }
        | Output.TailAverage -> { counted with Recent = merge iterates.Recent latest }
        | Output.RandomIterate ->
            let total = iterates.Recent.Weight + step
            let drawn =
                if Key.uniform key * total < step then
                    { answer with X = origin }
                else
                    iterates.Recent.Pooled
            { counted with Recent = { Pooled = drawn; Weight = total } }

    /// The answer so far.
    let answer (problem: Problem) (iterates: Iterates) : Answer =
        let mean = (merge iterates.Earlier iterates.Recent).Pooled
        // Rounding can put the mean of feasible points a hair outside a box.
        let x = Region.box problem.XRegion |> Option.fold (fun x box -> Box.clamp box x) mean.X
        { mean with X = x; Y = Problem.clampY problem mean.Y }

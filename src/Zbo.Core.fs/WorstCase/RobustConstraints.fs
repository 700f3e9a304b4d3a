/// In a worst case the leader's constraints hold for every y, so each that depends on y has peaks of its own.
[<RequireQualifiedAccess>]
module internal Zbo.Core.RobustConstraints

/// The constraints that change with y at this x, both sides of an equality among them.
let private dependent (context: Context) (problem: GlobalProblem) (x: float[]) : Ask<int[]> =
    let box, counts = GlobalProblem.boxOf InY problem, context.Layout.OfUpper
    let noise = LevelModel.noise problem.Domain problem.OfLeader
    Sample.latinHypercube box (GlobalConstants.FollowerOnLine * box.Min.Length) context.Key
    |> Array.append [| box.Min; box.Max |]
    |> Array.map (Array.append x)
    |> LevelModel.evaluate problem.Domain problem.OfLeader
    |> Ask.map (fun replies -> [|
        for k in 1 .. counts.Total do
            if NoiseTest.scatter (replies |> Array.map (fun reply -> reply[k])) > 2.0 * noise[k] then
                k
                if k > counts.Inequalities then
                    -k
    |])

/// Searches for the peaks of the cost at x, as `Design.inspect` does, and then for those of each such constraint. Where
/// the follower has no constraints the searches share their samples, which the black box is asked for once.
let inspect
    (context: Context)
    (problem: GlobalProblem)
    (x: float[])
    (cases: Case[])
    (hints: float[][])
    : Ask<Design option> =
    let limit (y: float[]) (harms: int) =
        let held = Context.heldAt (x, y) context
        GlobalProblem.measure (Context.part -1 held) (x, y)
        |> Attempt.bind (fun own -> Design.inspect held own x (Harm.places harms cases) [||])
        |> Harm.asCost context.Layout harms
        |> Attempt.map (fun found -> harms, found)
    attempt {
        let! design = Design.inspect context problem x (Harm.places 0 cases) hints
        if context.Layout.IsWorstCase && context.Layout.OfUpper.Total > 0 then
            let! found = dependent (Context.part -2 context) problem x |> surely
            let known = cases |> Array.map _.Harms |> Array.filter ((<>) 0)
            let! limits =
                Attempt.all (Array.append found known |> Array.distinct |> Array.map (limit design.Worst.Reply))
            return { design with Limits = List.ofArray limits }
        else
            return design
    }

/// The leader's outputs at a design, each at its own worst y.
let readings (layout: Layout) (design: Design) : float[] =
    design.Limits
    |> List.map (fun (harms, own) -> harms, own.Worst.Readings)
    |> List.fold (Harm.worse layout) design.Worst.Readings

/// A constraint's finding, with the y at which it is worst.
let located (layout: Layout) (design: Design) (found: ConstraintFound) : ConstraintFound =
    let k = 1 + found.Index + (if found.IsEquality then layout.OfUpper.Inequalities else 0)
    design.Limits
    |> List.filter (fun (harms, _) -> found.Level.IsUpper && abs harms = k)
    |> List.sortByDescending (snd >> _.Worst.Value)
    |> List.tryPick (snd >> _.Worst.Reply >> Some)
    |> fun y -> found.With(at = y)

module Unit.Program

open Expecto

[<EntryPoint>]
let main arguments =
    match arguments with
    | [| "--print-hashes" |] ->
        Portability.print ()
        0
    | [| "--write-surface"; folder |] ->
        Surface.write folder
        0
    | _ ->
        // Many tests block on child processes, which must not starve the pool that reads their output.
        System.Threading.ThreadPool.SetMinThreads(32, 32) |> ignore
        testList "unit" [
            RestatingTests.tests
            ContractTests.tests
            RefereeTests.tests
            GateTests.tests
            PaperTests.tests
            TuningTests.tests
            ComparisonTests.tests
            FacadeTests.tests
            AutoPartsTests.tests
            SharedPartsTests.tests
            CheckListTests.tests
            ValueTests.tests
            FeasibilityTests.tests
            ScaleTests.tests
            AutoTests.tests
            TruthTests.tests
            NoiseTests.tests
            SketchTests.tests
            QpTests.tests
            ConstraintTests.tests
            ConstraintFormTests.tests
            SolverTests.tests
            SurrogateTests.tests
            VariableTests.tests
            GlobalTests.tests
            WorstCaseTests.tests
            ProblemSetTests.tests
            FailureTests.tests
            CheckpointTests.tests
            ProgramTests.tests
            ProcessTests.tests
            OutputTests.tests
            ProblemFileTests.tests
            NumberFileTests.tests
            ReportTests.tests
            ClusterTests.tests
            ClusterFaultTests.tests
            SessionTests.tests
            StatingTests.tests
            SerialisingTests.tests
            OwnMethodTests.tests
            RunnerTests.tests
            RecordTests.tests
            ReuseTests.tests
            ChoiceTests.tests
            KnownConstraintTests.tests
            RuledOutTests.tests
            RecallTests.tests
            VariableFileTests.tests
            FollowerIntegerTests.tests
            PessimisticTests.tests
            VanishingNoiseTests.tests
            LaunchTests.tests
            Portability.tests
            Surface.tests
        ]
        |> Runner.run "Unit" arguments
